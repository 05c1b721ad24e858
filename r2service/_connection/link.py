"""Makes calls on an `Api`, and retries them while the server or database is unavailable."""

import os
import random
import socket
import time
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from r2service import _limits
from r2service._errors import Error, UnavailableError
from r2service._sessions.api import Api

_T = TypeVar("_T")
Opener = tuple[str, dict[str, Any]] | None
"""How another process opens the same sessions: "connect" or "local", and that function's keywords."""

_jitter = random.Random()  # not the global generator, which the user may have seeded


def new_request_id() -> str:
    # Ids that grow with time are stored side by side, so a commit touches no more pages as they pile up.
    return f"{time.time_ns() // 10**6:011x}{os.urandom(8).hex()}"


class Link:
    def __init__(
        self,
        api: Api,
        retry_seconds: float,
        close: Callable[[], None],
        opener: Opener = None,
        networked: bool = True,
    ) -> None:
        self._api, self._retry_seconds = api, retry_seconds
        self.opener = opener
        self.may_repeat = opener is not None and networked  # a retry may deliver a call twice
        self._process = os.getpid()
        # A client that is dropped, or still open at exit, closes its store too.
        self.close = weakref.finalize(self, _close_if_ours, close, self._process)
        self.worker = f"{socket.gethostname()}:{self._process}"[-_limits.NAME_LENGTH :]

    def once(self, call: Callable[[Api], _T]) -> _T:
        if os.getpid() != self._process:
            raise Error(
                "this client was made in another process, and cannot be used after a fork. Start processes "
                "with multiprocessing's 'spawn' method, and connect in each"
            )
        if not self.close.alive:
            raise Error("this client is closed")
        return call(self._api)

    def call(self, call: Callable[[Api], _T]) -> _T:
        """Make a call that is safe to repeat."""
        pause, deadline = 0.02, None
        while True:
            try:
                return self.once(call)
            except UnavailableError:
                deadline = deadline or time.monotonic() + self._retry_seconds
                if time.monotonic() >= deadline:
                    raise
            time.sleep(pause * _jitter.uniform(0.5, 1))
            pause = min(2 * pause, 1.0)

    def pages(self, call: Callable[[Api, str], tuple[_T, str]]) -> Iterator[_T]:
        """Yield every page of a list."""
        token = ""
        while True:
            page, token = self.call(lambda api: call(api, token))  # noqa: B023 (it is called at once)
            yield page
            if not token:
                return


def _close_if_ours(close: Callable[[], None], process: int) -> None:
    if os.getpid() == process:
        close()
