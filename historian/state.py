"""Named values that must outlive a restart."""

from historian.journal import Journal

ESTIMATOR_MEMORY = "estimator.memory"


def get(journal: Journal, key: str) -> bytes | None:
    with journal.snapshot() as db:
        row = db.execute("SELECT value FROM state WHERE key = ?", (key,)).fetchone()
    return None if row is None else bytes(row[0])


def under(journal: Journal, prefix: str) -> dict[str, bytes]:
    """The values whose keys begin with `prefix`, by the rest of their keys."""
    with journal.snapshot() as db:
        rows = db.execute("SELECT key, value FROM state WHERE instr(key, ?) = 1", (prefix,))
        return {key.removeprefix(prefix): bytes(value) for key, value in rows}


def put(journal: Journal, key: str, value: bytes) -> None:
    with journal.transaction() as db:
        # An unchanged value writes nothing, so that the service can start on a full disk.
        db.execute(
            "INSERT INTO state VALUES (:key, :value)"
            " ON CONFLICT (key) DO UPDATE SET value = :value WHERE value != :value",
            {"key": key, "value": value},
        )


def delete(journal: Journal, key: str) -> None:
    with journal.transaction() as db:
        db.execute("DELETE FROM state WHERE key = ?", (key,))
