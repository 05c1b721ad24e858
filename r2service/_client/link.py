"""A client's way to its sessions: makes calls, and repeats them while the other side is away."""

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
Recipe = tuple[str, dict[str, Any]] | None
"""`connect` or `local`, and the keywords with which another process can reach the same sessions."""

_jitter = random.Random()  # the module's own generator belongs to the user


def new_request_id() -> str:
    # Ids that grow with time are stored side by side, so a commit touches no more pages as they pile up.
    return f"{time.time_ns() // 10**6:011x}{os.urandom(8).hex()}"


class Link:
    def __init__(
        self, api: Api, retry_seconds: float, close: Callable[[], None], recipe: Recipe = None
    ) -> None:
        self._api, self._retry_seconds = api, retry_seconds
        self.recipe = recipe
        self.repeats = recipe is not None  # a call may arrive twice
        self._process = os.getpid()
        # A client that is dropped, or still open at exit, lets go of its store too.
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
