"""Predicts a design at the truth: each of its cases by one model over design and case, and then the worst."""

from functools import cached_property

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._insight.answers import Prediction
from r2service._insight.evidence import Verdicts
from r2service._insight.extrapolation import warnings
from r2service._insight.predictor import Predictor
from r2service._insight.propagation import root_mean_square

_VALUES = 2**21  # in memory at once
_WORST = -1  # in place of a case


class CasePredictor(Predictor):
    """Here `x` has designs alone, except in `predict`."""

    def __init__(self, verdicts: Verdicts) -> None:
        super().__init__(verdicts.truth)
        self._verdicts, self._conditions = verdicts, verdicts.conditions
        self._cases = np.arange(len(self._conditions.needed_in))
        if self._conditions.objectives and len(self._cases) > 1:
            self.explained = verdicts.names
        owners, limited = self._conditions.owners, set(self._conditions.constraints)
        self._limited = {  # the clauses of each limited column
            name: np.flatnonzero(owners == number)
            for number, name in enumerate(self._conditions.spec.constraints)
            if name in limited
        }

    def _values(self, names: list[str], x: Floats, y: Floats, case: Ints) -> Floats:
        """Return (designs, names), each in its `case`. `y` has a row for every case of every design."""
        conditions, every = self._conditions, np.arange(len(x))
        values = conditions.in_every_case(x, y.reshape(len(x), len(self._cases), y.shape[-1]))
        limited, found = self._limited, np.empty((len(x), len(names)))
        for place, name in enumerate(names):
            if name in conditions.objectives:
                badness = values.f[:, :, conditions.objectives.index(name)]
            elif name in limited:
                badness = values.g[:, :, limited[name]].max(axis=2)
            else:  # it has no worst case
                column = values.columns[name]
                usual = column[:, 0] + (column - column[:, :1]).mean(axis=1)
                found[:, place] = np.where(case == _WORST, usual, column[every, case])
                continue
            chosen = np.where(case == _WORST, badness.argmax(axis=1), case)  # a NaN counts as the largest
            found[:, place] = values.columns[name][every, chosen]
        return found

    @cached_property
    def _draws(self) -> Floats:
        """(draws, cases, outputs). A design's errors in its cases share half of their variance."""
        normal = np.stack([self.outputs.draws(seed) for seed in range(1 + len(self._cases))], axis=1)
        draws = normal[:, :1] + normal[:, 1:]
        return np.asarray(draws / np.maximum(draws.std(axis=0), 1e-9))

    def _in_case(
        self, names: list[str], x: Floats, y: Floats, errors: Floats, case: Ints
    ) -> tuple[Floats, Floats]:
        cases, outputs = len(self._cases), y.shape[1]
        draws, names = self._draws, self.runs.entries(names)
        y, errors = (part.reshape(len(x), 1, cases, outputs) for part in (y, errors))
        mean, std = self._values(names, x, y, case), np.empty((len(x), len(names)))
        step = max(_VALUES // len(draws) // cases // len(self.runs.relations.columns), 1)
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            with np.errstate(all="ignore"):
                designs, drawn = x[rows].repeat(len(draws), axis=0), y[rows] + errors[rows] * draws
                values = self._values(names, designs, drawn, case[rows].repeat(len(draws)))
                std[rows] = root_mean_square(
                    values.reshape(len(drawn), len(draws), len(names)) - mean[rows, None]
                )
        return mean, std

    def medians(self, names: list[str], x: Floats) -> Floats:
        y = self._measured_medians(names, self._conditions.all_runs(x, self._cases))
        return self._values(self.runs.entries(names), x, y, np.full(len(x), _WORST))

    def work(self, names: list[str]) -> int:
        return len(self._cases) * super().work(names)

    def moments(self, names: list[str], x: Floats) -> tuple[Floats, Floats]:
        y, errors = self.measured(self._conditions.all_runs(x, self._cases))
        return self._in_case(names, x, y, errors, np.full(len(x), _WORST))

    def predict(self, x: Floats) -> Prediction:
        """Columns that differ among the cases, and have no worst, are only given for runs with a case."""
        verdicts, case = self._verdicts, self._conditions.case(x)
        names = self.runs.names if (case != _WORST).any() else verdicts.names
        x = verdicts.space.held(x[:, : self._conditions.design_width])
        y, errors, unknown = self._checked(self._conditions.all_runs(x, self._cases))
        mean, std = self._in_case(names, x, y, errors, case)
        undecided = np.ix_(
            case == _WORST, ~np.isin(self.runs.entries(names), verdicts.entries(verdicts.names))
        )
        mean[undecided] = std[undecided] = np.nan
        own, needed, by_design = self._cases == case[:, None], self._conditions.needed_in, {}
        for output, beyond in unknown.items():
            asked = own | ((case == _WORST)[:, None] & needed[:, output])
            by_design[output] = (beyond.reshape(*own.shape, beyond.shape[1]) & asked[:, :, None]).any(axis=1)
        doubts = warnings(verdicts, x, self.runs, by_design)
        if not self._conditions.objectives and (case == _WORST).any():
            doubts.append("Outputs with no limit have no worst case. To predict them, give a case.")
        return self._prediction(names, mean, std, doubts)
