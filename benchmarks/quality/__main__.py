"""python -m benchmarks.quality"""

import importlib.util
from pathlib import Path

import click

from benchmarks import runs
from benchmarks.quality import fronts, measure
from benchmarks.quality.solvers import SOLVERS
from benchmarks.quality.suite import HALVES, PROBLEMS


def _select(words, labels, option):
    """Return the names that any of the comma-separated words is a name or a label of."""
    if not words:
        return list(labels)
    wanted = set(words.split(","))
    known = set(labels).union(*labels.values())
    if unknown := wanted - known:
        raise click.BadParameter(f"{sorted(unknown)} not among {', '.join(sorted(known))}", param_hint=option)
    return [name for name, own in labels.items() if wanted & {name, *own}]


@click.command(context_settings={"show_default": True, "max_content_width": 110})
@click.argument("step", type=click.Choice(["all", "run", "report", "fronts"]), default="all")
@click.option("--solvers", help=f"With commas: ours, pymoo, optuna, {', '.join(SOLVERS)}.")
@click.option("--problems", help="Names or tags (engineering, rescaled, mixed ...), with commas.")
@click.option("--half", type=click.Choice(list(HALVES)))
@click.option("--seeds", type=click.IntRange(1), default=5, help="Only three go past 1,000 evaluations.")
@click.option("--evaluations", type=click.IntRange(1), default=20_000, help="Stop every run here.")
@click.option("--jobs", type=click.IntRange(1), default=1, help="Processes.")
@click.option("--results", type=click.Path(path_type=Path), default=runs.BUILD / "quality")
@click.option("--baseline", type=click.Path(exists=True, path_type=Path), help="Results that fill the gaps.")
@click.option("--plots", type=click.Path(path_type=Path), help="Write convergence plots to this folder.")
def main(step, solvers, problems, half, seeds, evaluations, jobs, results, baseline, plots):
    """Do the runs that the results folder lacks (`run`), then print the `report` as Markdown.

    `fronts` finds each problem's ideal, nadir and best known hypervolume again.
    """
    solvers = _select(solvers, {name: {solver.family} for name, solver in SOLVERS.items()}, "--solvers")
    names = _select(problems, {name: problem.tags for name, problem in PROBLEMS.items()}, "--problems")
    chosen = [PROBLEMS[name] for name in names if half is None or PROBLEMS[name] in HALVES[half]]
    if step == "fronts":
        fronts.update(chosen)
    if step in ("all", "run"):
        runnable = [name for name in solvers if name != "gp" or importlib.util.find_spec("torch")]
        if runnable != solvers:
            click.echo("gp is left out: it needs torch", err=True)
        runs.finish_all(measure.plan(results, runnable, chosen, seeds, evaluations), jobs)
    if step in ("all", "report"):
        from benchmarks.quality import report

        scores = report.Scores([baseline, results] if baseline else [results], solvers)
        click.echo(report.markdown(scores, chosen))
        if plots:
            from benchmarks.quality.plots import draw

            draw(scores, chosen, plots)


if __name__ == "__main__":
    main()
