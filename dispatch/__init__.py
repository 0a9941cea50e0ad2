"""Wiring: the service, the command line and the HTTP API."""
