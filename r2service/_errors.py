"""The errors that users see. They are the same classes in-process and over gRPC."""

from collections.abc import Iterable
from difflib import get_close_matches


class Error(Exception):
    """The base of every error that r2service raises.

    >>> try:
    ...     client.session("bean")
    ... except r2service.Error as error:
    ...     print(error)
    no session is named 'bean'; did you mean 'beam'?
    """


class InvalidArgumentError(Error, ValueError):
    """A spec, a call or a file is malformed, or past a limit. Nothing was changed.

    >>> session.tell(session.ask().ids, [{"sagg": 7.2}])
    Traceback (most recent call last):
    InvalidArgumentError: candidate 4: sag is missing; is it 'sagg'?
    """


class NotFoundError(Error, LookupError):
    """No session has this name.

    >>> client.session("wing")
    Traceback (most recent call last):
    NotFoundError: no session is named 'wing'
    """


class ConflictError(Error):
    """A session of this name exists, with another spec.

    >>> client.create_session(spec | {"seed": 2})
    Traceback (most recent call last):
    ConflictError: ...seed...
    """


class AuthenticationError(Error):
    """The server wants a token, or another one.

    >>> r2service.connect(address, token="a-guess").sessions()
    Traceback (most recent call last):
    AuthenticationError: the token is wrong
    """


class UnavailableError(Error):
    """The server or the store cannot answer now (down, busy, disk full). The call is safe to repeat.

    >>> r2service.connect(stopped_address, retry_seconds=0).sessions()
    Traceback (most recent call last):
    UnavailableError: ... is unavailable: ...
    """


class StoreError(Error):
    """The store cannot be used: another process holds it, or it is damaged, newer or read-only.

    A `Session` also raises it once an update from elsewhere has changed the variables or the outputs.

    >>> r2service.local("nowhere", read_only=True)
    Traceback (most recent call last):
    StoreError: there is no store in nowhere
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" if `word` looks like a misspelling of a known word, else ""."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word[:300].strip().casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""
