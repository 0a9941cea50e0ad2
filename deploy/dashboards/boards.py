"""The six dashboards. docs/influxdb.md has the schema that they read."""

from deploy.dashboards.gas import METERING, OVERVIEW, WELL
from deploy.dashboards.health import ALARMS, NETWORK, SERVICE

BOARDS = (OVERVIEW, WELL, NETWORK, METERING, ALARMS, SERVICE)
