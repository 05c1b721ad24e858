"""Stopping a server or a worker on request."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def stop_event() -> threading.Event:
    """Return an event that SIGTERM and Ctrl-C set, in place of ending the process."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


@contextmanager
def halting(stop: Callable[[], None], drain: Callable[[], None]) -> Iterator[list[int]]:
    """Call `drain` on SIGUSR1, and `stop` on the signals that end a process. Yield a list of the latter."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        if number == signal.SIGUSR1:
            return drain()
        if received and number == signal.SIGINT:
            os._exit(128 + number)  # as safe as kill -9
        received.append(number)
        return stop()

    numbers = [signal.SIGUSR1, signal.SIGINT, signal.SIGTERM]
    numbers += [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # as under nohup
    earlier = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            if not received:  # keep the handler, or a second signal would cut the final report short
                signal.signal(number, signal.SIG_IGN if number == signal.SIGUSR1 else handler)
