"""One site's running parts."""

from typing import Any

from historian.journal import Journal
from plant.clock import Clock
from plant.site import Site


class Station:
    site: Site
    journal: Journal
    clock: Clock
    books: Any
    desk: Any
    collectors: Any
    latest: Any
