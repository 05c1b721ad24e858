"""The locks between a folder's writers. With `locks`, all that differs between systems."""

import errno
import os
import socket
import sqlite3
import struct
import sys
import threading
from contextlib import suppress
from pathlib import Path

from r2service._errors import UnavailableError
from r2service._storage import locks
from r2service._storage.database import ResultCode, result_code

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

_TAKEN = (errno.EAGAIN, errno.EACCES)
_FIRST_BYTE = 4096  # past the file's text, which Windows would not let others read under a lock
_PROCESS_IDS = 2**23  # more than Linux has
_FLOCK = struct.Struct("hhqqq")  # Linux's: kind, whence, start, length, process


def this_machine() -> str:
    """Name the running kernel, which containers share, and with it the memory of SQLite's log index."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return socket.gethostname()


def claim(path: Path, exclusive: bool, seconds: float) -> locks.Lock | sqlite3.Connection:
    """Lock an empty database as SQLite does, until it is closed. Raise `BusyError` if another has it."""
    with suppress(locks.UnsupportedError):
        return locks.Lock(path, locks.DATABASE_IN_USE, exclusive=exclusive, seconds=seconds)
    db = sqlite3.connect(path, timeout=seconds, check_same_thread=False)
    try:
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("BEGIN EXCLUSIVE" if exclusive else "BEGIN")
        db.execute("SELECT * FROM sqlite_master").fetchall()
    except sqlite3.Error as error:
        db.close()
        raise locks.BusyError if result_code(error) == ResultCode.BUSY else error from None
    return db


class LockFile:
    """Implements `NumberedLocks` on the bytes of a file, with the locks that every system has."""

    def __init__(self, path: Path) -> None:
        self.file = path.open("r+b", buffering=0)
        self._position, self._process = threading.Lock(), os.getpid()
        locks.close_in_children(self.file)

    def _set(self, number: int, locked: bool) -> None:
        if sys.platform == "win32":
            with self._position:
                self.file.seek(_FIRST_BYTE + number)
                msvcrt.locking(self.file.fileno(), msvcrt.LK_NBLCK if locked else msvcrt.LK_UNLCK, 1)
        else:
            kind = fcntl.LOCK_EX | fcntl.LOCK_NB if locked else fcntl.LOCK_UN
            fcntl.lockf(self.file, kind, 1, _FIRST_BYTE + number)

    def try_lock(self, number: int) -> bool:
        if self.file.closed:  # the store is too, and says so to whoever goes on
            return True
        try:
            self._set(number, True)
        except OSError as error:
            if error.errno in _TAKEN:
                return False
            raise UnavailableError(f"{self.file.name} cannot be locked now: {error}") from None
        return True

    def unlock(self, number: int) -> None:
        with suppress(OSError, ValueError):  # it was not held, or the file is closed
            self._set(number, False)

    def holder(self, number: int) -> str:
        return "another process"

    def close(self) -> None:
        self.file.close()


class _LinuxLockFile(LockFile):
    """Its locks belong to the open file, as in `locks`. The length of each is its holder's process id."""

    def _request(self, number: int, kind: int, length: int) -> bytes:
        return _FLOCK.pack(kind, 0, _FIRST_BYTE + number * _PROCESS_IDS, length, 0)

    def _set(self, number: int, locked: bool) -> None:
        assert sys.platform == "linux"
        kind = fcntl.F_WRLCK if locked else fcntl.F_UNLCK
        fcntl.fcntl(self.file, fcntl.F_OFD_SETLK, self._request(number, kind, self._process))

    def holder(self, number: int) -> str:
        assert sys.platform == "linux"
        found = fcntl.fcntl(self.file, fcntl.F_OFD_GETLK, self._request(number, fcntl.F_WRLCK, 1))
        kind, _, _, length, _ = _FLOCK.unpack(found)
        return super().holder(number) if kind == fcntl.F_UNLCK else f"process {length}"


def lock_file(path: Path) -> LockFile:
    return (_LinuxLockFile if locks.supported() else LockFile)(path)
