"""Alarms wired to the journal, to InfluxDB and to the channels."""
