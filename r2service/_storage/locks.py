"""Locks on SQLite's files that this process cannot drop by accident.

SQLite uses POSIX locks, and a process loses those on a file when it closes any descriptor of that file, as
`shutil.copytree` does. Linux's open-file-description locks belong to one descriptor, and POSIX locks respect
them. The byte ranges are SQLite's: https://www.sqlite.org/walformat.html#locks
"""

import errno
import os
import struct
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO, NamedTuple
from weakref import WeakSet

if sys.platform == "linux":
    import fcntl


class ByteRange(NamedTuple):
    start: int
    length: int


DATABASE_IN_USE = ByteRange(2**30 + 2, 510)  # an exclusive holder may checkpoint the log and delete it
INDEX_IN_USE = ByteRange(128, 1)  # in the log's index; an exclusive holder resets the index
BUSY_SECONDS = 30.0


class BusyError(OSError):
    """Another holds the lock."""


class UnsupportedError(OSError):
    """This system has no such locks."""


@cache
def supported() -> bool:
    """Say whether the system has these locks. To try one on a database would drop SQLite's own."""
    if sys.platform != "linux":
        return False
    with suppress(OSError), Path(os.devnull).open("rb") as file:
        fcntl.fcntl(file, fcntl.F_OFD_GETLK, struct.pack("hhqqq", fcntl.F_RDLCK, 0, 0, 1, 0))
        return True
    return False


class Lock:
    """Held until it is closed or the process ends. A forked child does not inherit it."""

    def __init__(self, path: Path, place: ByteRange, *, exclusive: bool, seconds: float) -> None:
        if sys.platform != "linux" or not supported():
            raise UnsupportedError
        self._place = place
        self.file = path.open("r+b" if exclusive else "rb", buffering=0)
        close_in_children(self.file)
        deadline = time.monotonic() + seconds
        try:
            while not self._set(fcntl.F_WRLCK if exclusive else fcntl.F_RDLCK):
                if time.monotonic() > deadline:
                    raise BusyError(f"{path} is locked")
                time.sleep(0.005)
        except BaseException:
            self.file.close()
            raise

    def _set(self, kind: int) -> bool:
        try:
            fcntl.fcntl(self.file, fcntl.F_OFD_SETLK, struct.pack("hhqqq", kind, 0, *self._place, 0))
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            raise UnsupportedError(*error.args) from None
        return True

    def close(self) -> None:
        if not self.file.closed:
            with self.file:
                self._set(fcntl.F_UNLCK)  # a child that is just starting may still share the descriptor


_files: "WeakSet[BinaryIO]" = WeakSet()
_mutex = threading.RLock()
_shared: dict[tuple[int, int], Lock] = {}  # by device and inode
_users: Counter[Lock] = Counter()


@contextmanager
def in_use(path: Path, place: ByteRange) -> Iterator[None]:
    """Hold a shared lock, where the system has such locks.

    A process keeps one for each file, since closing a second would drop the locks of a commit in progress.
    """
    status = path.stat()
    file = (status.st_dev, status.st_ino)
    lock = None
    with _mutex, suppress(UnsupportedError):
        lock = _shared[file] = _shared.get(file) or Lock(path, place, exclusive=False, seconds=BUSY_SECONDS)
        _users[lock] += 1
    try:
        yield
    finally:
        with _mutex:
            if lock and _shared.get(file) is lock:
                _users[lock] -= 1
                if not _users[lock]:
                    del _users[lock], _shared[file]
                    lock.close()


def close_in_children(file: BinaryIO) -> None:
    """Keep a forked child from holding on to the file's locks after this process has ended."""
    _files.add(file)


def _leave_to_parent() -> None:
    global _mutex
    _mutex = threading.RLock()
    _shared.clear()
    _users.clear()
    for file in _files:
        file.close()


if sys.platform == "linux":
    os.register_at_fork(after_in_child=_leave_to_parent)
