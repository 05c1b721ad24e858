"""Replies that a proxy drops after the server has committed, so that the client repeats the call."""

import random
import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

import r2service
from benchmarks.faults.outcome import Outcome
from benchmarks.faults.scripts import script, spec, watching
from tests.support.servers import Server

_FRAME_HEADER = 9  # of HTTP/2: three bytes of length, then the type
_REPLY_FRAMES = (0, 1)  # DATA and HEADERS. The server sends neither until the call has returned


@contextmanager
def proxy(address, drops):
    """Give an address that leads to `address`. At each reply it asks `drops()`, and if so it hangs up."""
    host, port = address.split(":")

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection((host, port)) as server:
                for side in (server, self.request):
                    side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while ready := select.select([server, self.request], [], [], 60)[0]:
                    if not (self.upward(server) if self.request in ready else self.downward(server)):
                        return

        def upward(self, server):
            server.sendall(data := self.request.recv(2**16))
            return data

        def downward(self, server):
            header = server.recv(_FRAME_HEADER, socket.MSG_WAITALL)
            if len(header) < _FRAME_HEADER or (header[3] in _REPLY_FRAMES and drops()):
                return False
            length = int.from_bytes(header[:3], "big")
            self.request.sendall(header + (server.recv(length, socket.MSG_WAITALL) if length else b""))
            return True

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as relay:
        relay.daemon_threads = True
        threading.Thread(target=relay.serve_forever, args=(0.05,)).start()
        try:
            yield f"127.0.0.1:{relay.server_address[1]}"
        finally:
            relay.shutdown()


class _Dropper:
    """Drops the next few replies, and notes what the store held at each."""

    def __init__(self, stored, outcome):
        self._stored, self._outcome = stored, outcome
        self._left = 0

    def arm(self, name, count):
        self._name, self._left, self.digests = name, count, []

    def __call__(self):
        if not self._left:
            return False
        self._left -= 1
        self.digests.append(self._stored(self._name))
        self._outcome.counts["replies dropped"] += 1
        return True


def check(store, algorithms, calls, seed=0):
    outcome, rng = Outcome(), random.Random(seed)
    with (
        Server(store) as server,
        watching(store) as stored,
        proxy(server.address, dropper := _Dropper(stored, outcome)) as address,
        r2service.connect(address) as client,
    ):
        for name in algorithms:
            dropper.arm(name, 2)
            session = client.create_session(spec(name))
            outcome.require(set(dropper.digests) == {stored(name)}, f"{name}: created twice")
            for number, step in enumerate(script(name, calls, seed, amendments=0.3)):
                where, before = f"{name}, call {number} ({step.method})", stored(name)
                dropper.arm(name, rng.randint(1, 2))
                if not outcome.require(step.take(session), f"{where}: not as without the proxy"):
                    break
                outcome.require(dropper.digests[0] != before, f"{where}: dropped before the commit")
                # A renewal runs from now, so its repeat does write: a later time.
                unchanged = step.method == "renew" or set(dropper.digests) == {stored(name)}
                outcome.require(unchanged, f"{where}: a retry changed the store")
                outcome.counts["calls"] += 1
    return outcome
