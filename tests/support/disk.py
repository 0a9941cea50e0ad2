"""A journal whose disk is full."""

from contextlib import contextmanager


@contextmanager
def no_room_to_grow(journal):
    """SQLite answers just as it does on a full disk: SQLITE_FULL, as soon as a write needs another page."""
    with journal.transaction() as db:
        db.execute("PRAGMA max_page_count = 1")
    try:
        yield
    finally:
        with journal.transaction() as db:
            db.execute("PRAGMA max_page_count = 1000000000")
