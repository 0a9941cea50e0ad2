"""The running service: what joins collection, scans, books and alarms for each site."""
