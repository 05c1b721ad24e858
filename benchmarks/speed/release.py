"""Today's code beside the last release, on a spec that both take. Each runs in a process of its own."""

import json
import statistics
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import r2service
from benchmarks.speed.timing import mebibytes, optimizer, side_by_side, stepper, timed, verdict
from tests.support.released import LATEST, released
from tests.support.servers import Server

_TURNS = 15
_RESULTS = 100_000


def _steps(memory, served):
    steps = {}
    for where, client in (("in memory", memory), ("through a server", served)):
        for batch in (92, 1):
            steps[f"ask and tell {where}, {batch} a call"] = step = stepper(
                client, "mombi2", 3, batch, str(batch)
            )
            for _ in range(20):
                step(92)
    return steps | {"optimize through a server, 100 evaluations": optimizer(served, 100)}


def _serve(folder):
    """Answer each line of stdin: a step's name with its seconds, and an empty one with all the names."""
    with Server(folder) as server, r2service.connect(server.address) as client:
        steps = _steps(r2service.local(), client)
        for line in sys.stdin:
            if name := line.strip():
                print(side_by_side({name: steps[name]}, rounds=1, seconds=0.15)[name], flush=True)
            else:
                print(json.dumps(list(steps)), flush=True)
        long = stepper(client, "mombi2", 3, 500, "long")
        for _ in range(_RESULTS // 500):
            long()
        sizes = {f"the server's memory at {_RESULTS:,} results, MiB": mebibytes(server)}
        for call in ("front", "history"):
            read = getattr(client.session("long"), call)
            sizes[f"{call}() of those, s"] = statistics.median(timed(read)[0] for _ in range(3))
        print(json.dumps(sizes))


def _answer(process, line):
    print(line, file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def beside_the_release(folder):
    with ExitStack() as stack:
        sides = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", __name__, folder / side],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    **keywords,
                )
            )
            for side, keywords in (("release", released(LATEST)), ("today", {}))
        ]
        found = {}
        for name in [_answer(side, "") for side in sides][-1]:
            turns = [[_answer(side, name) for side in sides] for _ in range(_TURNS)]
            found[f"{name}, ms"] = [1e3 * statistics.median(times) for times in zip(*turns, strict=True)]
        before, after = (json.loads(side.communicate()[0]) for side in sides)
    for what, (old, new) in (found | {name: (before[name], after[name]) for name in before}).items():
        yield (
            what,
            f"{old:.3g} to {new:.3g}: {new / old:.2f} times",
            verdict("at most 1.05 times", new <= 1.05 * old),
        )


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
