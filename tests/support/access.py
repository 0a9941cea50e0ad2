"""Accounts for tests that use the API."""

import secrets

from fastapi.testclient import TestClient

from dispatch.accounts.file import AccountsFile
from dispatch.accounts.roles import Role
from dispatch.accounts.roster import Roster
from dispatch.api import create_app
from plant.clock import SystemClock

LOOPBACK_URL = "http://127.0.0.1:8080"


def bearer(data_dir, name=None, role=Role.ENGINEER):
    """The headers of a new token."""
    token = Roster(AccountsFile(data_dir), SystemClock()).add_token(name or secrets.token_hex(4), role, by="test")
    return {"Authorization": f"Bearer {token}"}


def engineers_client(stations, data_dir, name):
    app = create_app(stations, AccountsFile(data_dir), SystemClock(), loopback_only=True)
    return TestClient(app, base_url=LOOPBACK_URL, headers=bearer(data_dir, name))
