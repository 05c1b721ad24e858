"""The folder of a SQLite store: its one writer, its file system, and the mark of its latest commit."""

import os
import re
import socket
import sqlite3
import struct
from pathlib import Path

from r2service._errors import StoreError
from r2service._storage import locks
from r2service._storage.database import ResultCode, result_code

DATABASE = "sessions.sqlite"
MARK = "latest-commit"

_CLAIM_SECONDS = 0.2
_NETWORK_TYPES = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "9p", "lustre", "gpfs", "beegfs", "ceph", "glusterfs"),
    *("panfs", "wekafs", "ocfs2", "gfs2", "virtiofs", "vboxsf", "prl_fs", "vmhgfs", "pvfs2"),
}
_NETWORK_DEVICE = re.compile(r"//|[^/]+:/")  # //host/share or host:/path, whatever the type is called
_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=posix", "localflock", "noflock", "nobrl"}
_LOCAL_FUSE = {"fuse.fuse-overlayfs", "fuse.gocryptfs", "fuse.encfs", "fuse.bindfs"}


def on_network(folder: Path, mounts: Path = Path("/proc/self/mounts")) -> bool:
    """Say whether other machines may share the folder. Refuse it if they would not see our locks."""
    if not mounts.exists():
        return folder.resolve().drive.startswith("\\\\")
    found: tuple[Path, str, str, set[str]] = (Path("/"), "", "", set())
    folder = folder.resolve()
    for line in mounts.read_text(errors="surrogateescape").splitlines():
        device, place, kind, options, *_ = line.split(" ")
        point = Path(re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), place))
        if folder.is_relative_to(point) and point.is_relative_to(found[0]):
            found = (point, device, kind, set(options.split(",")))
    _, device, kind, flags = found
    shared = kind in _NETWORK_TYPES or _NETWORK_DEVICE.match(device) is not None
    # Treat FUSE as remote unless its program is known to be local. `fuseblk` is always a local disk.
    remote_fuse = kind.partition(".")[0] == "fuse" and kind not in _LOCAL_FUSE
    if remote_fuse or (shared and flags & _LOCAL_LOCKS):
        raise StoreError(
            f"{folder} is on {' '.join([kind, *sorted(flags & _LOCAL_LOCKS)])}, whose locks other machines "
            "may not see, so a store there could be damaged. Use a local disk or PostgreSQL"
        )
    return shared


def _claim(path: Path) -> locks.Lock | sqlite3.Connection:
    """Lock an empty database as SQLite does, which is how every version of r2service claims a folder."""
    if not path.exists():
        path.touch()
    try:
        return locks.Lock(path, locks.DATABASE_IN_USE, exclusive=True, seconds=_CLAIM_SECONDS)
    except locks.UnsupportedError:
        db = sqlite3.connect(path, timeout=_CLAIM_SECONDS, check_same_thread=False)
    try:
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        db.close()
        raise locks.BusyError if result_code(error) == ResultCode.BUSY else error from None
    return db


class WriterLock:
    """This process's claim to be the folder's only writer. It ends with the process."""

    def __init__(self, folder: Path) -> None:
        holder = folder / "writer.txt"
        try:
            self._lock = _claim(folder / "writer.lock")
        except locks.BusyError:
            who = holder.read_text(errors="replace").strip() if holder.exists() else ""
            raise StoreError(
                f"the store {folder} is in use by {who or 'another process'}, and has one writer at a time. "
                "To share it, run `r2service serve` and connect to that"
            ) from None
        self._holder = holder
        self._mark = folder / MARK
        self._mark_file: int | None = None

    def announce(self) -> None:
        """Write our process id for others' error messages. Call it once the store has passed its checks."""
        self._holder.write_text(f"process {os.getpid()} on {socket.gethostname()}\n")
        self._mark_file = os.open(self._mark, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)

    def mark(self, key: int, commits: int) -> None:
        """Record the latest commit in a separate file, because SQLite does not notice a truncated log.

        The mark is not synced. It may fall behind the database, which is harmless, but is never ahead.
        """
        assert self._mark_file is not None
        try:
            os.lseek(self._mark_file, 0, os.SEEK_SET)
            os.write(self._mark_file, struct.pack("<qq", key, commits))
        except OSError:
            return  # the commit itself stands

    def unmark(self) -> None:
        """Clear the mark durably. Call it before deleting a session, which the mark may name."""
        assert self._mark_file is not None
        os.ftruncate(self._mark_file, 0)
        os.fsync(self._mark_file)

    def close(self) -> None:
        if self._mark_file is not None:
            os.close(self._mark_file)
            self._mark_file = None
        self._lock.close()


def read_mark(folder: Path) -> tuple[int, int] | None:
    """Return the session key and number of commits that the database is known to have reached."""
    path = folder / MARK
    data = path.read_bytes() if path.exists() else b""
    key, commits = struct.unpack("<qq", data) if len(data) == 16 else (0, 0)
    return (key, commits) if key else None  # a power cut can leave zeros
