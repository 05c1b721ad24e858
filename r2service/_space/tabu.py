"""Repairs what a projection cannot: steps, choices and counts. A jump sets one variable to another value."""

from collections.abc import Iterator

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._space.design_rules import DesignRules

_CHOICES = 12  # other choices of one variable that are tried in one round
_TENURE = 3  # rounds for which a jump that made things worse cannot be taken back
_STALLS = 6  # rounds without progress; among continuous variables, one is enough to give up
_PROJECTABLE = 0.05  # the weight of breaking a linear constraint that the next projection can restore
_UNDEFINED = 1e3  # the violation of a constraint that is NaN, in typical violations
_ENTRIES = 2_000_000  # most numbers in one array of trial designs


class TabuSearch:
    """Greedy descent on the total violation, with a tabu list to get out of local minima."""

    def __init__(self, rules: DesignRules, wanted: Floats) -> None:
        self._rules, self._wanted = rules, wanted  # the designs to stay near
        self._tabu_until = np.zeros(wanted.shape, dtype=np.int64)
        self._round = 0
        self._least, self._stalls = np.full(len(wanted), np.inf), np.zeros(len(wanted), dtype=np.int64)
        self._patience = _STALLS if (rules.involved & ~rules.continuous).any() else 1
        continuous = {name for name, c in zip(rules.relations.variables, rules.continuous, strict=True) if c}
        self._projectable = np.array(
            [c.form is not None and not continuous.isdisjoint(c.form.coefficients) for c in rules.clauses]
        )

    def _excess(self, x: Floats) -> Floats:
        excess = np.maximum(self._rules.violations(x), 0) / self._rules.scales
        excess[np.isnan(excess)] = _UNDEFINED
        return np.asarray(np.minimum(excess, 1e100) + 1e-6 * (excess > 0))  # `a < b` at a == b counts, too

    def _targets(self, x: Floats) -> Iterator[Floats]:
        """Yield arrays like `x` with a value to which each entry could jump, or NaN."""
        rules = self._rules
        grids = {c: grid for c, grid in rules.cube.discrete.items() if rules.involved[c] and grid.levels > 1}
        levels = {column: grid.nearest_levels(x[:, column]) for column, grid in grids.items()}
        for option in range(_CHOICES):
            targets = np.full(x.shape, np.nan)
            for column, grid in grids.items():
                if rules.ordered[column] and option < 2:
                    targets[:, column] = grid.values(
                        (levels[column] + 2 * option - 1).clip(0, grid.levels - 1)
                    )
                elif not rules.ordered[column] and option < grid.levels:
                    targets[:, column] = (self._round * _CHOICES + option) % grid.levels
            if np.isnan(targets).all():
                break
            yield targets
        for breakpoints in rules.breakpoints:
            yield np.tile(np.where(rules.involved, breakpoints, np.nan), (len(x), 1))

    def progressing(self, rows: Ints) -> Ints:
        """Return the rows whose violation has shrunk lately."""
        return rows[self._stalls[rows] < self._patience]

    def improved(self, x: Floats, rows: Ints) -> Floats:
        """Return `x` after one round of jumps. `rows` are its places among the wanted designs."""
        size = max(_ENTRIES // (self._rules.cost * int(self._rules.involved.sum() or 1)), 1)
        with np.errstate(all="ignore"):
            parts = [self._improved(x[i : i + size], rows[i : i + size]) for i in range(0, len(x), size)]
        self._round += 1
        return self._rules.relations.held(np.concatenate(parts))

    def _improved(self, x: Floats, rows: Ints) -> Floats:
        rules, excess = self._rules, self._excess(x)
        weights = np.where(self._projectable & (excess == 0), _PROJECTABLE, 1.0)
        total = excess.sum(axis=1)
        self._stalls[rows] += total > 0.95 * self._least[rows]
        self._least[rows] = np.minimum(self._least[rows], total)
        widths = rules.widths(x)
        open_ = rules.relations.active(x) & (self._tabu_until[rows] <= self._round)

        # For each variable, the jump that gains most for its length; if none gains, the one that loses least.
        merits, gains, jumps = np.full(x.shape, -np.inf), np.zeros(x.shape), x.copy()
        for targets in self._targets(x):
            r, c = np.nonzero(open_ & ~np.isnan(targets) & (targets != x))
            trials = x[r]
            trials[np.arange(len(r)), c] = targets[r, c]
            gain = total[r] - (self._excess(trials) * weights[r]).sum(axis=1)
            gain[np.abs(gain) < 1e-9 * total[r]] = 0
            length = np.where(
                rules.ordered[c], np.abs(targets[r, c] - self._wanted[rows[r], c]) / widths[r, c], 1
            )
            merit = np.where(gain > 0, gain / (length + 1e-9), gain - 1e-9 * length)
            better = merit > merits[r, c]
            r, c = r[better], c[better]
            merits[r, c], gains[r, c], jumps[r, c] = merit[better], gain[better], targets[r, c]

        # Take the best jump, and further ones while their gains add up to at most half the violation.
        order = np.argsort(-merits, axis=1, kind="stable")
        row = np.arange(len(x))[:, None]
        taken = np.zeros(x.shape, dtype=np.bool_)
        taken[row, order] = (gains[row, order] > 0) & (gains[row, order].cumsum(axis=1) <= total[:, None] / 2)
        taken[row, order[:, :1]] = True
        self._tabu_until[rows] = np.where(taken & (gains <= 0), self._round + _TENURE, self._tabu_until[rows])
        return np.where(taken, jumps, x)
