"""The failure of a connection, whatever it carries."""

import os
import ssl


class LinkError(Exception):
    """The connection itself is down, for every device on it."""


def reason(error: Exception) -> str:
    """An error of the operating system in its own few words."""
    if isinstance(error, OSError) and error.errno and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return str(error) or ("timed out" if isinstance(error, TimeoutError) else type(error).__name__)
