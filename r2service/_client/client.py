"""Opens clients, and creates, finds and deletes sessions."""

from __future__ import annotations

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from r2service._client.session import Session, handle_of
from r2service._connection.handle import Handle
from r2service._connection.link import Link
from r2service._errors import InvalidArgumentError, NotFoundError, suggest
from r2service._sessions import checks
from r2service._sessions.api import Api, Ref
from r2service._space.warnings import warnings
from r2service._spec.files import SpecSource, load_spec

_log = logging.getLogger("r2service")

_RETRY_SECONDS = 30.0

_File = str | os.PathLike[str] | None


class Client:
    """The sessions of a server or a store. `connect` and `local` make one. Threads may share it.

    >>> with r2service.local() as client:
    ...     client.create_session(spec)
    <Session 'beam'>
    """

    def __init__(self, link: Link) -> None:
        self._link = link

    def create_session(self, spec: SpecSource) -> Session:
        """Create a session from a dict, a `SessionSpec` or a TOML or JSON file's path.

        If one exists with the same name and spec, resume it; if its spec differs, raise `ConflictError`.

        >>> client.create_session(spec).status().added  # resumed
        3
        """
        loaded = load_spec(spec)
        layout = self._link.call(lambda api: api.create_session(loaded))
        for warning in warnings(layout.stated):
            _log.warning("session %r: %s", loaded.name, warning)
        return Session(Handle(self._link, Ref(loaded.name, layout.uid), layout))

    def session(self, name: str) -> Session:
        """Return the session of this name, or raise `NotFoundError`.

        >>> client.session("beam")
        <Session 'beam'>
        """
        ref = Ref(checks.label(name, "session"))
        try:
            layout = self._link.call(lambda api: api.get_session(ref))
        except NotFoundError as error:
            raise NotFoundError(f"{error}{suggest(name, (s.name for s in self.sessions()))}") from None
        return Session(Handle(self._link, Ref(name, layout.uid), layout))

    def sessions(self) -> list[Session]:
        """Return every session, by name.

        >>> client.sessions()
        [<Session 'beam'>]
        """
        pages = self._link.pages(lambda api, token: api.list_sessions(token=token))
        return [Session(Handle(self._link, ref)) for page in pages for ref in page]

    def delete_session(self, name: str) -> None:
        """Delete a session and all its results, for good.

        >>> client.delete_session("beam")
        >>> client.sessions()
        []
        """
        ref = handle_of(self.session(name)).ref

        def delete(api: Api) -> None:
            with suppress(NotFoundError):  # an earlier try deleted it, and its reply was lost
                api.delete_session(ref)

        self._link.call(delete)

    def close(self) -> None:
        """Disconnect, or let go of the store.

        >>> client.close()
        >>> session.status()
        Traceback (most recent call last):
        Error: this client is closed
        """
        self._link.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(
    address: str | Sequence[str],
    *,
    token: str | None = None,
    tls_ca: _File = None,
    tls_cert: _File = None,
    tls_key: _File = None,
    retry_seconds: float = _RETRY_SECONDS,
) -> Client:
    """Return a client of the server at "host:port", or of replicas, as a list or separated by commas.

    `token` defaults to the variable R2SERVICE_TOKEN. `tls_ca` turns TLS on and names the PEM file of the
    authority to trust; `tls_cert` and `tls_key` are for a server that wants client certificates. While no
    server answers, each call is repeated for `retry_seconds`, and then raises `UnavailableError`.

    >>> with r2service.connect(address, token=token) as client:
    ...     len(client.create_session(spec).ask(2))
    2
    """
    from r2service._rpc.channels import Channels, tls_credentials
    from r2service._rpc.remote import Remote

    if not checks.number(retry_seconds, "retry_seconds") >= 0:
        raise InvalidArgumentError(f"retry_seconds: expected 0 or more, got {retry_seconds}")
    addresses = address.split(",") if isinstance(address, str) else address
    files = {"tls_ca": tls_ca, "tls_cert": tls_cert, "tls_key": tls_key}
    credentials = tls_credentials(*(None if file is None else Path(file) for file in files.values()))
    token = os.environ.get("R2SERVICE_TOKEN") if token is None else token
    remote = Remote(Channels(addresses, (token or "").strip() or None, credentials))
    keywords = {"address": list(addresses), "token": token or "", "retry_seconds": 0}
    keywords |= {key: str(Path(file).absolute()) for key, file in files.items() if file is not None}
    return Client(Link(remote, retry_seconds, remote.close, ("connect", keywords)))


def local(path: _File = None, *, read_only: bool = False) -> Client:
    """Return an in-process client of a store: a folder, a PostgreSQL URL or, by default, memory.

    Any number of processes on one machine may write to a folder. With `read_only`, none of its files change.

    >>> with r2service.local("beams") as client:
    ...     session = client.create_session(spec)
    >>> with r2service.local("beams", read_only=True) as client:
    ...     client.sessions()
    [<Session 'beam'>]
    """
    from r2service._client import embedded
    from r2service._storage import is_postgres

    service, release = embedded.acquire(path, read_only)
    if is_postgres(path):
        return Client(Link(service, _RETRY_SECONDS, release, ("local", {"path": path})))
    folder = (
        None if path is None or read_only else ("local", {"path": str(Path(path).expanduser().resolve())})
    )
    return Client(Link(service, 0.0, release, folder, networked=False))
