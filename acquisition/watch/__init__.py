"""A watched folder, for a radar that only its vendor's program can drive."""

from acquisition.watch.settings import WatchSettings
from acquisition.watch.watched_folder import WatchedFolder

__all__ = ["WatchSettings", "WatchedFolder"]
