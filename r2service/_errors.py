"""The errors that users see. They are the same classes in-process and over gRPC."""

from collections.abc import Iterable
from difflib import get_close_matches


class Error(Exception):
    """The base of every error that r2service raises."""


class InvalidArgumentError(Error, ValueError):
    """A spec, a call or a file is malformed, or past a limit. Nothing was changed."""


class NotFoundError(Error, LookupError):
    """No session has this name."""


class ConflictError(Error):
    """A session of this name exists, with another spec."""


class AuthenticationError(Error):
    """The server wants a token, or another one."""


class UnavailableError(Error):
    """The server or the store cannot answer now (down, busy, disk full). The call is safe to repeat."""


class StoreError(Error):
    """The store cannot be used: another process holds it, or it is damaged, newer or read-only.

    A `Session` also raises it once an update from elsewhere has changed the variables or the outputs.
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?" if `word` looks like a misspelling of a known word, else ""."""
    by_folded = {name.casefold(): name for name in known}
    close = get_close_matches(word[:300].strip().casefold(), by_folded, n=1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""
