"""InfluxDB's settings, and its first set-up."""
