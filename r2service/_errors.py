"""The errors that users see. They are the same classes in-process and over gRPC."""

import reprlib
import sys
from collections.abc import Iterable
from difflib import get_close_matches

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60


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


def shown(value: object) -> str:
    """Return a value as it appears in a message: short, on one line, with control characters escaped."""
    numpy = sys.modules.get("numpy")  # some commands start sooner without it
    return _SHORT.repr(value.item() if numpy and isinstance(value, numpy.generic) else value)


def suggest(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" if `word` looks like a misspelling of a known word, else ""."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word[:300].strip().casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""
