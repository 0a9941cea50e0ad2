"""The site file: one network, its sensors, and what to do with them."""

from plant.site.load import load_site, parse_site
from plant.site.model import Site

__all__ = ["Site", "load_site", "parse_site"]
