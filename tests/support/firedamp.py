"""The real `firedamp` command as a server, and site files for it."""

import re
import sys
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from plant.shipped import CONFIG_DIR
from simulators.ports import on_free_ports
from tests.support.access import bearer
from tests.support.servers import DEADLINE_S, Server, wait_until

PROGRAM = Path(sys.executable).with_name("firedamp")


def children_of(pid):
    return [child for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()]


def alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def example_text(name, broker_port, scan_s):
    """An example site on free ports. Tables may be added to its end."""
    text = re.sub(r"(?m)^scan_s\b.*\n", "", (CONFIG_DIR / f"{name}.toml").read_text())
    return f"scan_s = {scan_s}\n{on_free_ports(text, broker_port)}\n[journal]\nmin_free_mb = 0\n"


class Firedamp(Server):
    """`firedamp run`, with its journals in `folder`."""

    def __init__(self, folder, *sites):
        super().__init__(folder)
        self.sites = sites

    def command(self):
        return [PROGRAM, "run", *self.sites, "--port", str(self.port), "--data-dir", self.folder]

    def request(self, method, path, **options):
        return httpx.request(method, self.url + path, timeout=DEADLINE_S, trust_env=False, verify=False, **options)

    def act(self, path, **options):
        """Posts as an engineer."""
        return self.request("POST", path, headers=bearer(self.folder), **options)

    def get(self, path):
        return self.request("GET", path).raise_for_status().json()

    def metric(self, name):
        """Summed over sites and devices."""
        families = text_string_to_metric_families(self.request("GET", "/metrics").raise_for_status().text)
        values = [sample.value for family in families for sample in family.samples if sample.name == f"firedamp_{name}"]
        assert values, f"no metric {name}"
        return sum(values)


class Demo(Server):
    def command(self):
        return [PROGRAM, "demo", "--port", str(self.port)]

    def get(self, path, **parameters):
        return httpx.get(self.url + path, params=parameters, timeout=DEADLINE_S, trust_env=False).json()

    def said(self, pattern):
        return wait_until(lambda: re.search(pattern, " ".join(self.log().split())), pattern, 2 * DEADLINE_S).groups()
