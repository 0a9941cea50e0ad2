"""Recordings: a site's readings as a table in a file."""

from historian.recordings.read import Recording, Repeats, open_recording
from historian.recordings.write import write_recording

__all__ = ["Recording", "Repeats", "open_recording", "write_recording"]
