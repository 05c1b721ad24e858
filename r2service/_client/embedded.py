"""In-process services. A process's clients of one folder share one, as when a notebook cell is rerun."""

import os
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from r2service._sessions.service import Service
from r2service._storage import Location, is_postgres, open_store
from r2service._storage.memory import MemoryStore

_lock = threading.RLock()
_services: dict[tuple[int, Path], Service] = {}
_users: Counter[tuple[int, Path]] = Counter()


def acquire(location: Location | None, read_only: bool) -> tuple[Service, Callable[[], None]]:
    """Return a service, and the function to call once when done with it."""
    if location is None or read_only or is_postgres(location):
        service = Service(MemoryStore() if location is None else open_store(location, read_only=read_only))
        return service, service.close
    key = (os.getpid(), Path(location).expanduser().resolve())
    with _lock:
        if key not in _services:
            _services[key] = Service(open_store(location))
        _users[key] += 1
        return _services[key], lambda: _release(key)


def _release(key: tuple[int, Path]) -> None:
    with _lock:
        _users[key] -= 1
        if not _users[key]:
            del _users[key]
            _services.pop(key).close()
