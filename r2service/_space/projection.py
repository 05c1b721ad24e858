"""Moves many designs at once to the edge of the allowed region, by the shortest way in the unit cube.

It is Newton's method: linearise the constraints, project onto them by a primal-dual active set method, and
repeat. For a mixture that is Michelot's algorithm, and for positions in order, pooling adjacent violators.
"""

from typing import NamedTuple

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._space.design_rules import DesignRules

_MARGIN = 2e-14  # share of its terms by which a design stays inside, so that rounding cannot push it out
_ON_EDGE = 1e-11  # a curved edge is reached at this distance in the unit cube
_DIFFERENCE = 1e-7  # the step of a finite difference, in the unit cube
_LONG_DIFFERENCE = 1e-5  # gives slopes exact enough to meet a switched equality in one step
_JUMP = 1e-3  # a violation that changes by this share of its typical size over that step is not smooth there
_RIDGE = 1e-13  # keeps the system solvable when two active constraints are the same
_STALLS = 3  # steps that bring a design no nearer, after which it is given up
_ENTRIES = 2_000_000  # most numbers in the arrays of one chunk of rows


class IterationLimits(NamedTuple):
    steps: int  # linearisations
    nearest: int  # constraints that each looks at, besides the equalities
    pivots: int  # changes of the active set in each


def projected(rules: DesignRules, x: Floats, movable: Bools, limits: IterationLimits) -> Floats:
    """Change only the `movable` variables, as if they had no steps. Some rows may stay outside."""
    if not (movable & rules.involved).any():
        return x
    limits = limits._replace(nearest=limits.nearest + int(rules.polytope.equal.sum() + rules.switched.sum()))
    entries = x.shape[1] * max(
        min(limits.nearest, len(rules.clauses)), len(rules.nonlinear), rules.in_nonlinear.sum()
    )
    chunks = np.array_split(x, min(1 + len(x) * entries // _ENTRIES, len(x)))
    with np.errstate(all="ignore"):
        return np.concatenate([_newton(rules, chunk, movable, limits) for chunk in chunks])


def _newton(rules: DesignRules, x: Floats, movable: Bools, limits: IterationLimits) -> Floats:
    polytope, cube = rules.polytope, rules.cube
    linear = len(polytope.matrix)
    equal = np.append(polytope.equal, rules.switched)
    curved = (np.arange(len(equal)) >= linear) & ~equal
    best, rows = x.copy(), np.arange(len(x))
    found = np.zeros(len(x), dtype=np.bool_)
    was_active = np.zeros((len(x), len(equal)), dtype=np.bool_)  # the constraints that shaped the last step
    closest, stalls = np.full(len(x), np.inf), np.zeros(len(x), dtype=np.int64)
    for _ in range(limits.steps):
        widths = rules.widths(x) * (movable & rules.relations.active(x))
        g, slopes, widths = _linearised(rules, x, widths)
        norms = np.hstack([np.sqrt(widths**2 @ polytope.matrix.T**2), np.linalg.norm(slopes, axis=2)])
        terms = np.abs(polytope.numbers(x)) @ np.abs(polytope.matrix.T) + np.abs(polytope.constants)
        margins = _MARGIN * np.hstack([terms * ~polytope.equal, 100 * norms[:, linear:] * ~rules.switched])
        distances = (np.hstack([polytope.residuals(x), g]) + margins) / norms
        usable = np.isfinite(distances) & np.isfinite(norms)
        distances[~usable] = -np.inf
        farthest = np.where(equal & usable, np.abs(distances), distances).max(axis=1)
        stalls[rows] += (farthest > 0.9 * closest[rows]) & ~found[rows]
        closest[rows] = np.minimum(closest[rows], farthest)

        # A step across a concave edge goes too far, and the next one comes back to it.
        overshot = was_active & curved & usable & (distances < -_ON_EDGE)
        order = np.where(equal | overshot, np.inf, distances)
        chosen = np.argsort(-order, axis=1, kind="stable")[:, : limits.nearest]
        row = np.arange(len(x))[:, None]
        normals = np.zeros((*chosen.shape, x.shape[1]))
        if linear:
            normals = polytope.matrix[np.minimum(chosen, linear - 1)] * widths[:, None, :]
        at, place = np.nonzero(chosen >= linear)
        normals[at, place] = slopes[at, chosen[at, place] - linear]
        normals /= norms[row, chosen][:, :, None]
        normals[~usable[row, chosen]] = 0
        lower, upper = (np.where(widths > 0, (bound - x) / widths, 0) for bound in (cube.low, cube.high))
        binding = ((equal | overshot) & usable)[row, chosen]
        step, active = _shortest_step(
            normals, distances[row, chosen].clip(-1e6, 1e6), binding, lower, upper, limits.pivots
        )

        moved = (x + step * widths).clip(cube.low, cube.high)
        moved = np.where((step <= lower) & (step < 0), cube.low, moved)
        x = rules.relations.held(np.where((step >= upper) & (step > 0), cube.high, moved))
        was_active = np.zeros_like(was_active)
        was_active[row, chosen] = active
        allowed = rules.allowed(x)
        keep = allowed | ~found[rows]
        best[rows[keep]] = x[keep]
        found[rows] |= allowed
        length = np.abs(step).max(axis=1)
        going = np.where(
            allowed, length > np.where((was_active & curved).any(axis=1), _ON_EDGE, np.inf), length > 0
        )
        going &= stalls[rows] < _STALLS
        x, rows, was_active = x[going], rows[going], was_active[going]
        if not len(rows):
            break
    return best


def _linearised(rules: DesignRules, x: Floats, widths: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the nonlinear violations, their slopes (rows, clauses, variables), and the widths to go on with.

    A variable that sits where a violation jumps, as an unused additive does at 0, gets no width: it stays.
    """
    g = rules.nonlinear_residuals(x)
    slopes = np.zeros((*g.shape, x.shape[1]))
    rows, columns = np.nonzero((widths > 0) & rules.in_nonlinear)
    if not len(rows):
        return g, slopes, widths
    old, width = x[rows, columns], widths[rows, columns]
    step = np.maximum(
        (_LONG_DIFFERENCE if rules.switched.any() else _DIFFERENCE) * width, 4 * np.spacing(np.abs(old))
    )
    new = np.where(old + step > rules.cube.high[columns], old - step, old + step)
    trials = x[rows]
    trials[np.arange(len(rows)), columns] = new
    changes = rules.nonlinear_residuals(trials) - g[rows]
    changes[~np.isfinite(changes)] = 0
    scales = rules.scales[[clause.form is None for clause in rules.clauses]]
    stays = (rules.breakpoints[:, columns] == old).any(axis=0) & (np.abs(changes) > _JUMP * scales).any(
        axis=1
    )
    slopes[rows, :, columns] = changes * (~stays * width / (new - old))[:, None]
    widths[rows[stays], columns[stays]] = 0
    return g, slopes, widths


def _shortest_step(
    normals: Floats, distances: Floats, binding: Bools, lower: Floats, upper: Floats, pivots: int
) -> tuple[Floats, Bools]:
    """For each row, minimise |step| with `distances + normals @ step` <= 0, and = 0 where `binding`.

    The step is kept between `lower` and `upper`. Also return which constraints are active.
    """
    steps, actives = np.zeros(lower.shape), binding | (distances > 0)
    free = np.ones(lower.shape, dtype=np.bool_)
    rows = np.flatnonzero(actives.any(axis=1))
    for _ in range(pivots):
        if not len(rows):
            break
        active, loose, row = actives[rows], free[rows], rows[:, None]
        # Only as many constraints as are active in any one row enter the systems of equations.
        chosen = np.argsort(~active, axis=1, kind="stable")[:, : max(active.sum(axis=1).max(), 1)]
        used = actives[row, chosen]
        a = normals[row, chosen] * used[:, :, None]
        fixed = np.where(loose, 0, steps[rows])
        wanted = distances[row, chosen] * used + (a @ fixed[:, :, None])[:, :, 0]
        a *= loose[:, None, :]
        gram = a @ a.transpose(0, 2, 1)
        diagonal = np.arange(chosen.shape[1])
        sizes = gram[:, diagonal, diagonal]
        gram[:, diagonal, diagonal] = np.where(sizes > 1e-30, sizes * (1 + _RIDGE), 1.0)
        multipliers = np.linalg.solve(gram, wanted[:, :, None])
        unbounded = fixed - (a.transpose(0, 2, 1) @ multipliers)[:, :, 0]
        steps[rows] = step = unbounded.clip(lower[rows], upper[rows])

        pushing = np.zeros_like(active)
        pushing[np.arange(len(rows))[:, None], chosen] = used & (multipliers[:, :, 0] > 0)
        broken = distances[rows] + (normals[rows] @ step[:, :, None])[:, :, 0] > 0
        actives[rows] = binding[rows] | pushing | (broken & ~active)
        # A bound is only taken up while no constraint is dropped, which may have been what pushed past it.
        clipped = (step != unbounded) & ~(active & ~actives[rows]).any(axis=1, keepdims=True)
        free[rows] = loose & ~clipped
        rows = rows[clipped.any(axis=1) | (actives[rows] != active).any(axis=1)]
    return steps, actives
