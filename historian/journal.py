"""The journal: one SQLite file for each site, and the only place where Firedamp keeps anything."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from plant.errors import InputError

SCHEMA_VERSION = 1
# Folder N holds the scripts that take a journal from version N-1 to N. A released folder never changes.
_SCHEMA_DIR = Path(__file__).parent / "schema"
_APPLICATION_ID = int.from_bytes(b"FDMP")
_BUSY_TIMEOUT_S = 30.0


class Journal:
    """Safe to share between threads, and with a command in another process. Every call blocks."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        path.parent.mkdir(parents=True, exist_ok=True)
        self._db = self._connect()
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        self._migrate()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on disk at the end. Within another transaction it joins that one."""
        with self._lock:
            if self._db.in_transaction:
                yield self._db
                return
            self._db.execute("BEGIN IMMEDIATE")
            try:
                yield self._db
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    @contextmanager
    def snapshot(self) -> Iterator[sqlite3.Connection]:
        """A consistent view for reading, which holds up no writer."""
        db = self._connect()
        try:
            db.execute("PRAGMA query_only = ON")
            db.execute("BEGIN")
            yield db
        finally:
            db.close()

    def _connect(self) -> sqlite3.Connection:
        return sqlite3.connect(self.path, timeout=_BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False)

    def _migrate(self) -> None:
        with self.transaction() as db:
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > SCHEMA_VERSION:
                raise InputError(f"{self.path}: written by a newer Firedamp (journal format {version}); upgrade")
            for step in range(version + 1, SCHEMA_VERSION + 1):
                for script in sorted((_SCHEMA_DIR / str(step)).glob("*.sql")):
                    # executescript would commit, and a migration must be all or nothing.
                    for statement in script.read_text(encoding="utf-8").split(";\n"):
                        db.execute(statement)
                db.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                db.execute(f"PRAGMA user_version = {step}")
