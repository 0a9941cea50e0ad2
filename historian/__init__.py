"""The SQLite journal, the InfluxDB outbox and recordings."""
