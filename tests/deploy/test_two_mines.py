"""Two real services on the shipped broker and InfluxDB. Their devices and sensors have the same names."""

import json
import time
from contextlib import ExitStack, closing

from historian import readings
from historian.journal import Journal
from tests.support.deployed import ShippedInfluxDB, ShippedMosquitto
from tests.support.firedamp import Firedamp
from tests.support.servers import wait_until

MINES = ("north", "north-2")
SITE = """
id = "{id}"
name = "{id}"
regime = "vacuum"
scan_s = 1
nodes = [{{ id = "face" }}, {{ id = "station" }}]
pipes = [{{ id = "main", from = "face", to = "station", length_m = 2400, bore_mm = 250 }}]
sources = [{{ id = "boreholes", node = "face" }}]
offtakes = [{{ id = "pumps", node = "station" }}]
sensors = [{{ id = "ch4", measures = "methane", at = "boreholes", unit = "%" }}]
devices = [{{ id = "E1", link = "mqtt", sensors = {{ methane = "ch4" }}, period_s = 600 }}]
journal = {{ min_free_mb = 0 }}
mqtt = {{ url = "mqtt://127.0.0.1:{broker.port}", username = "{id}", password = "{password}" }}
[influxdb]
url = "{influx.url}"
username = "firedamp"
password = {{ file = "{influx.secrets}/influxdb-firedamp" }}
"""


def test_two_mines_share_a_broker_and_an_influxdb_and_nothing_else(tmp_path):
    def send(mine, methane_pct, posing_as=None):
        payload = json.dumps({"time": time.time(), "methane": methane_pct})
        with broker.device(f"{mine}/E1", client_id="modem") as device:
            device.publish(f"firedamp/{posing_as or mine}/E1", payload)

    def copied(mine):
        return [round(row["value"]) for row in influx.query(f"SELECT value FROM reading WHERE site = '{mine}'")]

    def explosive(service):
        return [alarm for alarm in service.get("/api/alarms") if alarm["kind"] == "explosive_mixture"]

    with ExitStack() as stack:
        broker = stack.enter_context(ShippedMosquitto(tmp_path, *MINES, *(f"{mine}/E1" for mine in MINES)))
        influx = stack.enter_context(ShippedInfluxDB(tmp_path))
        for mine in MINES:
            text = SITE.format(id=mine, broker=broker, password=broker.password(mine), influx=influx)
            (tmp_path / f"{mine}.toml").write_text(text)
        # One data folder, as under systemd.
        first, second = (stack.enter_context(Firedamp(tmp_path, tmp_path / f"{mine}.toml")) for mine in MINES)
        wait_until(lambda: first.metric("broker_connected") and second.metric("broker_connected"), "both to subscribe")

        send("north", 50)
        send("north-2", 10, posing_as="north")
        send("north-2", 12)
        wait_until(lambda: explosive(second), "the second mine's alarm")
        assert explosive(first) == []
        assert first.metric("broker_connects_total") == second.metric("broker_connects_total") == 1

        assert first.stop() == 0
        send("north", 51)
        send("north-2", 13)
        wait_until(lambda: copied("north-2") == [12, 13], "the second mine to go on alone")
        first.start()
        wait_until(lambda: copied("north") == [50, 51], "the message that waited for the first")

        alarms = influx.query("SELECT * FROM alarm WHERE kind = 'explosive_mixture'")
        assert {alarm["site"] for alarm in alarms} == {"north-2"}
        for mine in MINES:
            with closing(Journal(first.folder / f"{mine}.sqlite")) as journal:
                stored = readings.series(journal, "ch4", 0, float("inf"))[1]
            assert [round(100 * share) for share in stored] == copied(mine)
        assert "Traceback" not in first.log()
