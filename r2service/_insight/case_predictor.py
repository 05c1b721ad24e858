"""Predicts a design at the truth: each of its cases by one model over design and case, and then the worst."""

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._insight.answers import Prediction
from r2service._insight.evidence import Verdicts
from r2service._insight.extrapolation import warnings
from r2service._insight.predictor import Predictor
from r2service._insight.propagation import normal_draws, root_mean_square

_VALUES = 2**21  # in memory at once
_WORST = -1  # in place of a case


class CasePredictor(Predictor):
    """Here `x` has designs alone, except in `predict`."""

    def __init__(self, verdicts: Verdicts) -> None:
        super().__init__(verdicts.truth)
        self._verdicts, self._conditions = verdicts, verdicts.conditions
        self._cases = np.arange(len(self._conditions.needed_in))

    def _values(self, names: list[str], x: Floats, y: Floats, case: Ints) -> Floats:
        """Return (designs, names), each in its `case`. `y` has a row for every case of every design."""
        conditions, every = self._conditions, np.arange(len(x))
        values = conditions.in_every_case(x, y.reshape(len(x), len(self._cases), y.shape[-1]))
        limited, found = list(conditions.spec.constraints), np.empty((len(x), len(names)))
        for place, name in enumerate(names):
            if name in conditions.objectives:
                badness = values.f[:, :, conditions.objectives.index(name)]
            elif name in conditions.constraints:
                badness = values.g[:, :, conditions.owners == limited.index(name)].max(axis=2)
            else:
                badness = np.zeros((len(x), 1))
            chosen = np.where(case == _WORST, badness.argmax(axis=1), case)  # a NaN counts as the largest
            found[:, place] = values.columns[name][every, chosen]
        return found

    def _in_case(
        self, names: list[str], x: Floats, y: Floats, errors: Floats, case: Ints
    ) -> tuple[Floats, Floats]:
        """The errors in the cases of one design are alike, so half of their variance is taken as shared."""
        cases, outputs = len(self._cases), y.shape[1]
        normal = normal_draws((1 + cases) * outputs)
        normal = normal.reshape(len(normal), 1 + cases, outputs)
        draws = normal[:, :1] + normal[:, 1:]
        draws /= draws.std(axis=0)
        y, errors = (part.reshape(len(x), 1, cases, outputs) for part in (y, errors))
        mean, std = self._values(names, x, y, case), np.empty((len(x), len(names)))
        step = max(_VALUES // len(draws) // cases // len(self.runs.relations.columns), 1)
        for start in range(0, len(x), step):
            rows = slice(start, start + step)
            with np.errstate(all="ignore"):
                designs, drawn = x[rows].repeat(len(draws), axis=0), y[rows] + errors[rows] * draws
                values = self._values(names, designs, drawn, case[rows].repeat(len(draws)))
                std[rows] = root_mean_square(values.reshape(-1, len(draws), len(names)) - mean[rows, None])
        return mean, std

    def medians(self, names: list[str], x: Floats) -> Floats:
        y = self._measured_medians(names, self._conditions.all_runs(x, self._cases))
        return self._values(names, x, y, np.full(len(x), _WORST))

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
        undecided = np.ix_(case == _WORST, [name not in verdicts.names for name in names])
        mean[undecided] = std[undecided] = np.nan
        asked = np.where(
            case[:, None] == _WORST, self._conditions.needed_in.T[:, None], self._cases == case[:, None]
        )
        by_design = {
            output: (
                beyond.reshape(len(x), len(self._cases), beyond.shape[1]) & asked[output, :, :, None]
            ).any(axis=1)
            for output, beyond in unknown.items()
        }
        return self._prediction(names, mean, std, warnings(verdicts, x, self.runs, by_design))
