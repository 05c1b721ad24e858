"""The one stage from runs to designs. The front, `best`, hints, exports and the dashboard read its rows.

A design's verdict is what its runs say of it. Each kind of verdict is one module here.
"""

from r2service._sessions.rows import Rows
from r2service._sessions.verdicts.worst_case import WorstCases


def designs_of(runs: Rows) -> Rows:
    """Return one row a design, with the id and the details of its first run, in the order of those runs."""
    if runs.layout.one_run_a_design:
        return runs
    if runs.layout.scatter:
        from r2service._sessions.verdicts.as_built import AsBuilt  # its models are slow to import

        return AsBuilt(WorstCases(runs)).rows()
    if not runs.layout.objectives:  # a plain study shows what was measured
        return WorstCases(runs).rows() if runs.layout.conditions else runs
    if not runs.layout.repeats:
        return WorstCases(runs).rows()
    from r2service._sessions.verdicts import estimated  # its models are slow to import

    if runs.layout.conditions:
        return WorstCases(runs).rows(estimated.of_true_runs(runs))
    return estimated.designs(runs)


def baseline_of(designs: Rows) -> Rows:
    """Return the baseline's row, or no row."""
    space = designs.layout.space
    if space.baseline is None:
        return designs[:0]
    designs = designs[designs.sound]
    return designs[space.keys(designs.x) == space.keys(space.baseline[None])][:1]
