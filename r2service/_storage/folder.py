"""The folder of a SQLite store: its writers, its file system, and the mark of its latest commit."""

import os
import re
import socket
import stat
import struct
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from r2service._errors import StoreError
from r2service._storage import locks
from r2service._storage.process_turns import ProcessTurns, Purpose
from r2service._storage.system_locks import claim, lock_file, this_machine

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


def _ensure(path: Path) -> Path:
    """Make a file if there is none, for the same users as the database."""
    with suppress(FileExistsError):
        path.touch(exist_ok=False)
        with suppress(OSError):
            path.chmod(stat.S_IMODE(path.with_name(DATABASE).stat().st_mode))
    return path


class FolderWriter:
    """This process's place among a folder's writers. It ends with the process.

    Writers share a lock on writer.lock. Those of formats 1 and 2 take it exclusively, so neither kind can
    open a folder that the other has.
    """

    def __init__(self, folder: Path, description: str) -> None:
        self._folder, self._description = folder, description
        self._held, self._threads = ExitStack(), threading.Lock()
        self._locks = self._held.enter_context(closing(lock_file(_ensure(folder / "turns.lock"))))
        self.turns = ProcessTurns(self._locks, description)
        self._mark_file: int | None = None

    @contextmanager
    def committing(self) -> Iterator[None]:
        """Keep all other threads and processes from writing to the database, opening it and closing it."""
        with self._threads, self.turns.turn(Purpose.COMMIT):
            yield

    def join(self) -> bool:
        """Become a writer, while `committing`. Return whether there is no other."""
        path, alone = _ensure(self._folder / "writer.lock"), False
        with suppress(locks.BusyError):
            claim(path, exclusive=True, seconds=0).close()
            alone = True
        try:
            self._held.enter_context(closing(claim(path, exclusive=False, seconds=_CLAIM_SECONDS)))
        except locks.BusyError:
            raise self._refusal("an older r2service, which writes alone. Stop it first") from None
        self._locks.file.seek(0)
        if not alone and self._locks.file.readall() not in (b"", this_machine().encode()):
            raise self._refusal(
                "and a folder takes writers from one machine at a time. Run `r2service serve` there, and "
                "connect to that"
            )
        return alone

    def _refusal(self, why: str) -> StoreError:
        holder = self._folder / "writer.txt"
        who = holder.read_text(errors="replace").strip() if holder.exists() else ""
        return StoreError(f"{self._description} is in use by {who or 'another process'}, {why}")

    def announce(self, alone: bool) -> None:
        """Say who has the folder. Call it while `committing`, once the store has passed its checks."""
        self._locks.file.seek(0)
        if alone or not self._locks.file.readall():
            _ensure(self._folder / "writer.txt").write_text(
                f"process {os.getpid()} on {socket.gethostname()}\n"
            )
            self._locks.file.seek(0)
            self._locks.file.write(this_machine().encode())
            self._locks.file.truncate()
        self._mark_file = os.open(_ensure(self._folder / MARK), os.O_WRONLY | getattr(os, "O_BINARY", 0))

    def mark(self, key: int, commits: int) -> None:
        """Record the latest commit in a separate file, because SQLite does not notice a truncated log.

        The mark is not synced. It may fall behind the database, which is harmless, but is never ahead.
        Call it while `committing`, or it could name a session that another process has just deleted.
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
        self._held.close()


def read_mark(folder: Path) -> tuple[int, int] | None:
    """Return the session key and number of commits that the database is known to have reached."""
    path = folder / MARK
    data = path.read_bytes() if path.exists() else b""
    key, commits = struct.unpack("<qq", data) if len(data) == 16 else (0, 0)
    return (key, commits) if key else None  # a power cut can leave zeros
