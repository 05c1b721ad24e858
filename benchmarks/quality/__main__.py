"""python -m benchmarks.quality"""

import importlib.util
from pathlib import Path

import click

from benchmarks import runs
from benchmarks.quality import fronts, measure, records, report
from benchmarks.quality.solvers import SOLVERS
from benchmarks.quality.studies import STUDIES
from benchmarks.quality.suite import HALVES, PROBLEMS
from tests.support import released


def _select(words, labels, option):
    """Return the names that any of the comma-separated words is a name or a label of."""
    if not words:
        return list(labels)
    wanted = set(words.split(","))
    known = set(labels).union(*labels.values())
    if unknown := wanted - known:
        raise click.BadParameter(f"{sorted(unknown)} not among {', '.join(sorted(known))}", param_hint=option)
    return [name for name, own in labels.items() if wanted & {name, *own}]


def _lacking(run):
    """Return what the run needs and cannot have here, if anything."""
    if run.solver == "release" and not released.folder():
        return f"a git checkout that has the commit {released.FIRST}"
    modules = [*SOLVERS[run.solver].packages, *(["cocoex"] if "coco" in PROBLEMS[run.problem].tags else [])]
    return " and ".join(module for module in modules if not importlib.util.find_spec(module))


def _finish(planned, jobs):
    planned = [run for run in planned if not run.is_done()]
    lacking = {run: reason for run in planned if (reason := _lacking(run))}
    for message in sorted(
        {f"Runs of {run.solver} are left out: they need {lacking[run]}" for run in lacking}
    ):
        click.echo(message, err=True)
    planned = [run for run in planned if run not in lacking]
    runs.finish_all([run for run in planned if run.solver != "release"], jobs)
    if of_release := [run for run in planned if run.solver == "release"]:
        runs.finish_all(of_release, jobs, packages=released.folder())


@click.command(context_settings={"show_default": True, "max_content_width": 110})
@click.argument("studies", type=click.Choice(list(STUDIES)), nargs=-1)
@click.option("--step", type=click.Choice(["all", "run", "report", "store", "fronts"]), default="all")
@click.option("--solvers", help=f"To run, with commas: ours, pymoo, optuna, {', '.join(SOLVERS)}.")
@click.option("--problems", help="Names or tags (engineering, rescaled, mixed ...), with commas.")
@click.option("--half", type=click.Choice(HALVES))
@click.option("--seeds", type=click.IntRange(1), help="In place of the study's own number.")
@click.option("--evaluations", type=click.IntRange(1), default=20_000, help="Stop every run here.")
@click.option("--jobs", type=click.IntRange(1), default=1, help="Processes.")
@click.option("--results", type=click.Path(path_type=Path), default=runs.BUILD / "quality")
@click.option("--baseline", type=click.Path(exists=True, path_type=Path), help="Results that fill the gaps.")
@click.option("--plots", type=click.Path(path_type=Path), help="Write the suite's plots to this folder.")
def main(studies, step, solvers, problems, half, seeds, evaluations, jobs, results, baseline, plots):
    """For each study named, or for all: `run` what is neither stored nor in the results folder, then print
    the `report` as Markdown. After a change to an algorithm, give another results folder.

    `store` adds the peers' runs in the results folder to those in the repository. `fronts` finds each
    problem's ideal, nadir and best known hypervolume again.
    """
    solvers = _select(solvers, {name: {solver.family} for name, solver in SOLVERS.items()}, "--solvers")
    names = _select(problems, {name: problem.tags for name, problem in PROBLEMS.items()}, "--problems")
    if step in ("all", "report"):
        click.echo(report.INTRODUCTION)
    for study in map(STUDIES.get, studies or STUDIES):
        halves = {
            name: kept
            for name, members in study.halves.items()
            if half in (None, name) and (kept := [problem for problem in members if problem.name in names])
        }
        chosen = [problem for members in halves.values() for problem in members]
        lengths = {name: counts for name, counts in study.lengths.items() if name in solvers}
        if step == "fronts":
            fronts.update(chosen)
        if step == "store":
            for name in lengths:
                if SOLVERS[name].family != "ours":
                    records.store(name, results)
        if step in ("all", "run"):
            _finish(measure.plan(results, lengths, chosen, seeds, evaluations), jobs)
        if step in ("all", "report") and chosen:
            scores = records.Scores([baseline, results] if baseline else [results])
            click.echo("\n" + report.markdown(study, scores, halves))
            if plots and study.name == "suite":
                from benchmarks.quality.plots import draw

                draw(scores, halves, plots)


if __name__ == "__main__":
    main()
