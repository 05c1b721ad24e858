"""Runs the solver examples in full, compares each front with its baseline, and draws its picture.

python -m benchmarks.examples [xfoil calculix nec2c openfoam corners gmsh] [--draw]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import r2service
from r2service._client import handle_of

CLIENTS = Path(__file__).parents[1] / "clients"
EXAMPLES = ("xfoil", "calculix", "nec2c", "openfoam", "corners", "gmsh")


def compare(session: r2service.Session) -> None:
    """Print the best value of each objective among the designs that are no worse than the baseline in any."""
    history, front = session.designs(), session.front()
    [baseline] = history.objectives[history.ids == handle_of(session).best({}, {})[1][0].id]
    signs = handle_of(session).layout.columns.signs
    better = front.objectives[(front.objectives * signs <= baseline * signs).all(axis=1)]
    failed = (history.status == "failed").sum()
    print(f"  {failed} of {len(history)} designs failed; {len(better)} on the front beat the baseline")
    for column, name in enumerate(session.spec.objectives) if len(better) else ():
        best = better[(better[:, column] * signs[column]).argmin(), column]
        print(f"  {name}: {baseline[column]:.4g} -> {best:.4g} ({best / baseline[column] - 1:+.0%})")


def draw(session: r2service.Session, path: Path) -> None:
    from matplotlib.figure import Figure

    history, front, units = session.designs(), session.front(), session.spec.units
    figure = Figure(figsize=(4.8, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(*history.objectives[history.feasible].T, ".", color="0.75", label="feasible")
    axes.plot(*front.objectives.T, "o", markersize=4, color="tab:blue", label="front")
    baseline = history.objectives[history.ids == handle_of(session).best({}, {})[1][0].id]
    axes.plot(*baseline.T, "*", markersize=12, color="tab:red", label="baseline")
    x, y = (
        f"{name}{f', {units[name]}' if name in units else ''} ({way})"
        for name, way in session.spec.objectives.items()
    )
    axes.set(xlabel=x, ylabel=y)
    axes.locator_params(nbins=6)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=EXAMPLES)
    parser.add_argument("--draw", action="store_true", help="write each example's front.png")
    arguments = parser.parse_args()
    for example in arguments.examples:
        [spec] = (CLIENTS / example).glob("*.toml")
        with tempfile.TemporaryDirectory() as folder:
            started, used = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            command = [sys.executable, "-m", "r2service", "run", spec, "--jobs", "2", "--store", "store"]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
            print(f"{example}: {time.monotonic() - started:.0f} s, and {used:.0f} s of processor time")
            with r2service.local(Path(folder, "store")) as client:
                compare(session := client.session(spec.stem))
                if arguments.draw:
                    draw(session, spec.with_name("front.png"))


if __name__ == "__main__":
    main()
