"""python -m benchmarks.speed [PART ...]: print each part's figures as Markdown. Needs a quiet machine."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.speed import release, scale, throughput

PARTS = {
    "memory": throughput.in_memory,
    "durable": throughput.durable,
    "floor": throughput.beside_the_floor,
    "release": release.beside_the_release,
    "update": scale.updates,
    "auto": scale.auto_time,
    "history": scale.long_history,
    "front": scale.large_front,
    "population": scale.large_population,
    "workers": scale.many_workers,
    "start": scale.start_up,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--folder", type=Path, default=Path("build"), help="on the disk to measure")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is named {unknown.pop()}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
            rows = list(PARTS[name](Path(scratch).resolve()))
        print(f"\n### {name}\n\n| what | measured | target |\n|---|---|---|")
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
