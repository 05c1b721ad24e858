"""Estimates of what noisy results would be without their noise, so that luck puts none on the front."""

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._insight.output_models import OutputModels
from r2service._insight.propagation import deviations
from r2service._insight.training_data import Designs, without_penalties
from r2service._space.space import Space
from r2service._spec.columns import Columns
from r2service._spec.model import SessionSpec

_CONTENDERS = 20_000  # designs that are estimated at most, which bounds the time
_DIRECTIONS = 8  # in which contenders are sought, besides the objectives themselves


def estimates(
    spec: SessionSpec, space: Space, columns: Columns, x: Floats, y: Floats
) -> tuple[Floats, Floats]:
    """Return each result's estimated `y`, and the standard errors (results, objectives) that go with it.

    The results of one design get the same estimates. An error is NaN where nothing tells it. Of very many
    designs only the contenders are estimated, and the others get NaN. A result that no model can use, such
    as a penalty, stays as it is.
    """
    designs = Designs(spec, x, without_penalties(y, columns.needed))
    estimated, errors = np.full((2, len(designs), y.shape[1]), np.nan)
    means = designs.means
    repeats = np.bincount(designs.of_row, minlength=len(designs))
    # A search repeats, and ends on, the designs that matter. To favour good values would be to favour luck.
    favoured = np.argsort(repeats, kind="stable")[::-1]
    models = OutputModels(designs, columns, favoured, noisy=True)
    chosen = _contenders(space, columns, designs, favoured)
    estimated[chosen], errors[chosen] = models.estimates(range(y.shape[1]), chosen)
    for output, name in enumerate(columns.measured):
        if len(rows := chosen[~np.isnan(means[chosen, output])]):
            own = means[rows, output]
            value = estimated[rows, output].clip(np.nanmin(means[:, output]), np.nanmax(means[:, output]))
            estimated[rows, output] = (
                value if name in spec.objectives else np.where(_at_stop(own), own, value)
            )

    # Noise does not land exactly on a limit, but a count does, and so does an estimate clipped to its floor.
    x_chosen, told = designs.x[chosen], means[chosen]
    exact = _on_a_limit(columns, x_chosen, told) | _on_a_limit(columns, x_chosen, estimated[chosen])
    estimated[chosen] = np.where(exact, told, estimated[chosen])

    by_design = np.full((len(designs), len(columns.objectives)), np.nan)
    by_design[chosen] = deviations(
        columns, columns.objectives, x_chosen, estimated[chosen], errors[chosen], models.draws()
    )
    by_row, row_errors = y.copy(), np.full((len(y), len(columns.objectives)), np.nan)
    by_row[designs.rows], row_errors[designs.rows] = estimated[designs.of_row], by_design[designs.of_row]
    row_errors[:, columns.exact[: len(columns.objectives)]] = 0
    return by_row, row_errors


def _on_a_limit(columns: Columns, x: Floats, y: Floats) -> Bools:
    """Return (designs, outputs): which outputs enter a constraint that the design meets with no margin."""
    on_limit = (columns.outcomes(x, y)[1] == 0) & ~columns.exact[len(columns.objectives) :]
    rows, found = np.flatnonzero(on_limit.any(axis=1)), np.zeros(y.shape, dtype=np.bool_)
    for output in np.flatnonzero(columns.needed) if len(rows) else ():
        without = np.where(np.arange(y.shape[1]) == output, np.nan, y[rows])
        found[rows, output] = (np.isnan(columns.outcomes(x[rows], without)[1]) & on_limit[rows]).any(axis=1)
    return found


def _at_stop(values: Floats) -> Bools:
    """Say which values are those of a flag, or lie on a floor or ceiling such as "no violation".

    Smoothing would move them off it, and so past a limit that is set there.
    """
    ends = [values == values.min(), values == values.max()]
    flag = (ends[0] | ends[1]).all()
    return np.asarray(np.any([end & (flag or end.sum() > 1) for end in ends], axis=0))


def _contenders(space: Space, columns: Columns, designs: Designs, favoured: Ints) -> Ints:
    """Return all designs or, of too many, the favoured, the baseline, and the best in some directions."""
    if len(designs) <= _CONTENDERS:
        return np.arange(len(designs))
    chosen = [favoured[: _CONTENDERS // 2]]
    if space.baseline is not None:
        chosen.append(np.flatnonzero((designs.x == space.baseline).all(axis=1)))
    within_bounds = (np.abs(space.encode(designs.x, clip=False) - 0.5) <= 0.5).all(axis=1)
    rows = np.flatnonzero(within_bounds & columns.feasible(designs.x, designs.means))
    if len(rows):
        f = columns.outcomes(designs.x[rows], designs.means[rows])[0].T
        best, typical = np.quantile(f[:, :: len(rows) // _CONTENDERS + 1], [0, 0.5], axis=1)[:, :, None]
        f = np.ascontiguousarray(f - best) / np.where(typical > best, typical - best, 1)
        weights = np.random.default_rng(0).dirichlet(np.ones(len(f)), _DIRECTIONS * (len(f) > 1))
        each = min(_CONTENDERS // 2 // (len(f) + len(weights)), len(rows))
        for score in (*f, *((f * w[:, None]).max(axis=0) for w in weights)):
            chosen.append(rows[np.argpartition(score, each - 1)[:each]])
    return np.unique(np.concatenate(chosen))
