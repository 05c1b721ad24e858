"""Stopping a server on request."""

import signal
import threading


def stop_event() -> threading.Event:
    """Return an event that SIGTERM and Ctrl-C set, in place of ending the process."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop
