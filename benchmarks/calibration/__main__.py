"""`python -m benchmarks.calibration {fits,members,scale}`. docs/auto-curves.md has the figures."""

import argparse
import resource
import time

import numpy as np

import r2service
from benchmarks.calibration import fits, members
from benchmarks.calibration.problems import PROBLEMS

EXPLAINED = (4, 6)  # runs a constant at which the ranges are read


def fit_table(problems, seeds, dakota):
    print("Median runs to 1.1 times the noise floor; fits that get there; ranges that hold the truth")
    for problem in problems:
        runs, held = {"auto": [], "least_squares": [], "NL2SOL": []}, []
        for seed in seeds:
            misfits, ranges = fits.auto(problem, seed, explain_at=EXPLAINED)
            truth = dict(zip(problem.variables(), problem.data(seed)[0], strict=True))
            held.append([[low <= truth[name] <= high for name, (low, high) in r.items()] for r in ranges])
            runs["auto"].append(fits.runs_to_goal(misfits))
            runs["least_squares"].append(fits.runs_to_goal(fits.scipy_fit(problem, seed)))
            if dakota:
                runs["NL2SOL"].append(fits.runs_to_goal(fits.nl2sol(problem, seed, dakota)))
        cells = [f"{name} {np.median(r):.0f} ({np.isfinite(r).sum()})" for name, r in runs.items() if r]
        for each, own in zip(EXPLAINED, np.swapaxes(held, 0, 1), strict=True):
            cells.append(f"at {each}: {own.sum()} of {own.size}, all in {own.all(axis=1).sum()} fits")
        print(problem.name, problem.half, len(problem.bounds), "constants:", "; ".join(cells), flush=True)


def scale():
    """Time asks after 1,000 results with curves of 1,000 points."""
    problem = PROBLEMS["cell"]
    x = [problem.constants(u) for u in np.random.default_rng(0).random((1000, len(problem.bounds)))]
    for options in ({}, {"effort": "high"}):
        with r2service.local() as client:
            session = client.create_session(fits.spec(problem, problem.data(1)[1], 1) | {"options": options})
            session.add(x, [{"curve": problem.curve(row)} for row in x])
            seconds = []
            for size in (1, 10, 100, 100, 100):
                start, batch = time.process_time(), session.ask(size)
                seconds.append(time.process_time() - start)
                session.tell(batch.ids, [{"curve": problem.curve(row)} for row in batch.x.tolist()])
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            print(options, f"slowest ask: {max(seconds):.1f} s of CPU time; {peak:.0f} MiB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["fits", "members", "scale"])
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--dakota", help="the path of Dakota's program, to run NL2SOL too")
    arguments = parser.parse_args()
    seeds = range(1, arguments.seeds + 1)
    if arguments.study == "fits":
        fit_table([PROBLEMS[name] for name in arguments.problems or PROBLEMS], seeds, arguments.dakota)
    elif arguments.study == "members":
        for name in arguments.problems or members.TRUSSES:
            curve, maximum = scores = members.scores(members.TRUSSES[name], seeds)
            medians = "as a curve {:.3f}, as a maximum {:.3f}".format(*np.median(scores, axis=1))
            print(f"{name}: {medians}; the curve is ahead with {(curve > maximum).sum()} seeds", flush=True)
    else:
        scale()


if __name__ == "__main__":
    main()
