"""The folder of a SQLite store: its one writer, its file system, and the mark of its latest commit."""

import os
import re
import socket
import sqlite3
import struct
from pathlib import Path

from r2service._errors import StoreError

DATABASE = "sessions.sqlite"
MARK = "latest-commit"

_NETWORK_TYPES = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afs", "9p", "lustre", "gpfs", "beegfs", "ceph", "glusterfs"),
    *("panfs", "wekafs", "ocfs2", "gfs2", "virtiofs"),
}
_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=posix", "localflock", "noflock", "nobrl"}
_LOCAL_FUSE = {"fuse.fuse-overlayfs", "fuse.gocryptfs", "fuse.encfs", "fuse.bindfs"}


def on_network(folder: Path, mounts: Path = Path("/proc/self/mounts")) -> bool:
    """Say whether other machines may share the folder. Refuse it if they would not see our locks."""
    if not mounts.exists():
        return folder.resolve().drive.startswith("\\\\")
    found: tuple[Path, str, set[str]] = (Path("/"), "", set())
    folder = folder.resolve()
    for line in mounts.read_text(errors="surrogateescape").splitlines():
        _, place, kind, options, *_ = line.split(" ")
        point = Path(re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), place))
        if folder.is_relative_to(point) and point.is_relative_to(found[0]):
            found = (point, kind, set(options.split(",")))
    _, kind, flags = found
    remote_fuse = kind.startswith("fuse.") and kind not in _LOCAL_FUSE
    if remote_fuse or (kind in _NETWORK_TYPES and flags & _LOCAL_LOCKS):
        raise StoreError(
            f"{folder} is on {' '.join([kind, *sorted(flags & _LOCAL_LOCKS)])}, whose locks other machines "
            "may not see, so a store there could be damaged. Use a local disk or PostgreSQL"
        )
    return kind in _NETWORK_TYPES


class Writer:
    """This process's claim to be the folder's only writer.

    The lock is SQLite's own, on an empty database. It works wherever the store does, ends with the process,
    and, unlike `flock`, does not live on in forked children.
    """

    def __init__(self, folder: Path) -> None:
        holder = folder / "writer.txt"
        self._lock = sqlite3.connect(folder / "writer.lock", timeout=0.2, check_same_thread=False)
        try:
            self._lock.execute("PRAGMA journal_mode = OFF")
            self._lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            self._lock.close()
            if "locked" not in str(error):
                raise
            who = holder.read_text(errors="replace").strip() if holder.exists() else ""
            raise StoreError(
                f"the store {folder} is in use by {who or 'another process'}, and has one writer at a time. "
                "To share it, run `r2service serve` and connect to that"
            ) from None
        self._holder = holder
        self._mark = folder / MARK
        self._mark_file: int | None = None

    def announce(self) -> None:
        """Leave our name for those who come second. Called once the store has proved sound."""
        self._holder.write_text(f"process {os.getpid()} on {socket.gethostname()}\n")
        self._mark_file = os.open(self._mark, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)

    def mark(self, key: int, revision: int) -> None:
        """Note a commit outside the database, since SQLite takes a cut or missing log for a shorter one.

        The mark is not synced. It may fall behind the database, which is harmless, but is never ahead.
        """
        assert self._mark_file is not None
        try:
            os.lseek(self._mark_file, 0, os.SEEK_SET)
            os.write(self._mark_file, struct.pack("<qq", key, revision))
        except OSError:
            return  # the commit itself stands

    def unmark(self) -> None:
        """Forget the mark, for certain, before the session that it may name is deleted."""
        assert self._mark_file is not None
        os.ftruncate(self._mark_file, 0)
        os.fsync(self._mark_file)

    def close(self) -> None:
        if self._mark_file is not None:
            os.close(self._mark_file)
            self._mark_file = None
        self._lock.close()


def read_mark(folder: Path) -> tuple[int, int] | None:
    """Return the session key and revision that the database is known to have reached."""
    path = folder / MARK
    data = path.read_bytes() if path.exists() else b""
    key, revision = struct.unpack("<qq", data) if len(data) == 16 else (0, 0)
    return (key, revision) if key else None  # a power cut can leave zeros
