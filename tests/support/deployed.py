"""Real servers on the settings in deploy/, with nothing changed but their folders, ports and user."""

import getpass
import queue
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as paho

from tests.support.servers import DEADLINE_S, HOST, InfluxDB, Server, free_port, listening, require, wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"


def relocated(path, replacements):
    text = path.read_text()
    for old, new in replacements.items():
        assert old in text, f"{path} no longer has {old!r}"
        text = text.replace(old, str(new))
    return text


class ShippedMosquitto(Server):
    """Services connect to `port`, devices to `device_port`. `edits` are an administrator's, to either file."""

    def __init__(self, folder, *logins, edits=None, acl_edits=None):
        super().__init__(folder)
        self.device_port = free_port()
        moves = {
            "/var/lib/mosquitto": self.folder,
            "/etc/mosquitto": self.folder,
            "listener 1884": f"listener {self.port}",
            "listener 1883": f"listener {self.device_port} {HOST}",
        }
        settings = relocated(DEPLOY / "mosquitto/mosquitto.conf", (edits or {}) | moves)
        (self.folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{settings}")
        (self.folder / "firedamp.acl").write_text(relocated(DEPLOY / "mosquitto/firedamp.acl", acl_edits or {}))
        (self.folder / "passwords").touch(0o600)
        for login in logins:
            self.add_login(login)

    @staticmethod
    def password(login):
        return f"secret of {login}"

    def add_login(self, login):
        command = [require("mosquitto_passwd"), "-b", self.folder / "passwords", login, self.password(login)]
        subprocess.run(command, check=True, capture_output=True)

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def command(self):
        return [require("mosquitto"), "-c", self.folder / "mosquitto.conf"]

    def ready(self):
        return listening(self.port) and listening(self.device_port)

    def device(self, login, **options):
        return connected(self.device_port, login, self.password(login), **options)

    def service(self, site_id):
        return connected(self.port, site_id, self.password(site_id), client_id=f"firedamp-{site_id}", lasting=True)


class RefusedError(Exception):
    pass


class Connection:
    def __init__(self, client):
        self._client, self._messages, self._subscribed = client, queue.SimpleQueue(), []
        client.on_message = lambda _client, _data, message: self._messages.put((message.topic, message.payload))
        client.on_subscribe = lambda *answer: self._subscribed.append(answer)

    def subscribe(self, topic):
        self._subscribed.clear()
        self._client.subscribe(topic, qos=1)
        wait_until(lambda: self._subscribed, "the subscription")

    def publish(self, topic, *payloads):
        """Returns once the broker has answered, which it does for a forbidden topic too."""
        for receipt in [self._client.publish(topic, payload, qos=1) for payload in payloads]:
            receipt.wait_for_publish(DEADLINE_S)
            assert receipt.is_published()

    def take(self):
        return self._messages.get(timeout=DEADLINE_S)


@contextmanager
def connected(port, login, password, *, client_id="", lasting=False, ca_file=None):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, client_id, clean_session=not lasting)
    connection, answers = Connection(client), queue.SimpleQueue()
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.put(reason)
    if login is not None:
        client.username_pw_set(login, password)
    if ca_file is not None:
        client.tls_set(ca_file)
    client.connect(HOST, port)
    client.loop_start()
    try:
        if (reason := answers.get(timeout=DEADLINE_S)).is_failure:
            raise RefusedError(str(reason))
        yield connection
    finally:
        client.disconnect()
        client.loop_stop()


class ShippedInfluxDB(InfluxDB):
    """Set up as docs/deployment.md says. `query` runs as Grafana's user."""

    def __init__(self, folder):
        super().__init__(folder)
        self.secrets = self.folder / "secrets"
        self.secrets.mkdir()

    def command(self):
        moves = {"/var/lib/influxdb": self.folder, ":8086": f":{self.port}", ":8088": f":{free_port()}"}
        (self.folder / "influxdb.conf").write_text(relocated(DEPLOY / "influxdb/influxdb.conf", moves))
        return [require("influxd"), "run", "-config", self.folder / "influxdb.conf"]

    def start(self):
        Server.start(self)
        done = self.set_up()
        if done.returncode:
            self.kill()
        assert done.returncode == 0, done.stderr
        self.admin = self.login("grafana")
        return self

    def set_up(self, *options):
        # -S: the server's own Python has no packages.
        command = [sys.executable, "-S", DEPLOY / "influxdb/set_up.py", self.secrets, "--url", self.url, *options]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    def login(self, user):
        return user, (self.secrets / f"influxdb-{user}").read_text().strip()

    @property
    def site_section(self):
        return {"url": self.url, "username": "firedamp", "password": {"file": str(self.secrets / "influxdb-firedamp")}}
