"""One client, beside the last release. The two take turns at the same calls, each in a process of its own."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import r2service
from benchmarks.fleet import study
from tests.support.released import LATEST, released
from tests.support.servers import Server

_TURNS = 12
_SESSIONS = {  # the keys of each, and its asks in one turn
    "`auto`, high effort": ({"options": {"effort": "high"}}, 2),
    "`auto`, low effort": ({"options": {"effort": "low"}}, 16),
    "`mombi2`": ({"algorithm": "mombi2"}, 46),
    "`mombi2` with a constraint on variables": (
        {"algorithm": "mombi2", "constraints": {"order": "x1 <= x2 + x3"}},
        46,
    ),
}
_PLACES = ("in memory", "through a server")


def _serve():
    """Answer each line of stdin, a place and a session, with the seconds of one turn."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Server(folder) as server,
        r2service.connect(server.address) as served,
    ):
        clients, sessions = dict(zip(_PLACES, (r2service.local(), served), strict=True)), {}
        for line in sys.stdin:
            place, name = json.loads(line)
            keys, asks = _SESSIONS[name]
            if line not in sessions:
                sessions[line] = study.start(clients[place], str(len(sessions)), **keys)
            began = time.perf_counter()
            for _ in range(asks):
                study.ask_and_tell(sessions[line])
            print((time.perf_counter() - began) / asks, flush=True)


def _turn(side, *what):
    print(json.dumps(what), file=side.stdin, flush=True)
    return float(side.stdout.readline())


def compare():
    """Yield a name, and the mean seconds of an ask with its tell in the release and today."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        sides = [
            stack.enter_context(subprocess.Popen([sys.executable, "-m", __name__], **pipes, **keywords))
            for keywords in (released(LATEST), {})
        ]
        for place in _PLACES:
            for name in _SESSIONS:
                _, *turns = [[_turn(side, place, name) for side in sides] for _ in range(_TURNS + 1)]
                yield f"{name}, {place}", *(sum(times) / _TURNS for times in zip(*turns, strict=True))


if __name__ == "__main__":
    _serve()
