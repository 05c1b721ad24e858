"""python -m benchmarks.papers"""

from pathlib import Path

import click

from benchmarks import runs
from benchmarks.papers import report
from benchmarks.papers.cells import CELLS
from benchmarks.papers.measure import Run


@click.command(context_settings={"show_default": True, "max_content_width": 110})
@click.argument("step", type=click.Choice(["all", "run", "report"]), default="all")
@click.option("--cells", default="", help="Only cells whose name holds this, such as mombi2-dtlz2 or m10.")
@click.option("--seeds", type=click.IntRange(1), default=11, help="The papers used 30.")
@click.option("--jobs", type=click.IntRange(1), default=1, help="Processes.")
@click.option("--results", type=click.Path(path_type=Path), default=runs.BUILD / "papers")
def main(step, cells, seeds, jobs, results):
    """Do the runs that the results folder lacks (`run`), then print the `report` as Markdown."""
    chosen = [cell for name, cell in CELLS.items() if cells in name]
    if not chosen:
        raise click.BadParameter(f"{cells!r} is in none of {', '.join(CELLS)}", param_hint="--cells")
    if step != "report":
        # Seed by seed, so that an interrupted benchmark has something of every cell.
        runs.finish_all([Run(results, cell, seed) for seed in range(1, seeds + 1) for cell in chosen], jobs)
    if step != "run":
        click.echo(report.markdown(results, chosen, seeds))


if __name__ == "__main__":
    main()
