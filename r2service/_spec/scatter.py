"""A spec's `[tolerances]`: how the values of a build scatter around those of its design."""

import hashlib
import json

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._errors import suggest
from r2service._spec.clauses import analysed
from r2service._spec.condition_tables import FIDELITY, condition_tables, run_spec
from r2service._spec.fields import SpecFields
from r2service._spec.validation import misplaced

_SUPPORTED_RELIABILITY = 0.999  # a higher one gets a warning
_HIGHEST_RELIABILITY = 0.9999  # of the draws behind an estimate, about six fail at this yield
_DEVIATIONS = 3  # a normal scatter must not reach 0 within so many
_LEAST_SHARE = 0.01  # of its nominal value, at which the rare draw that would reach 0 is cut off


def reliability_warnings(spec: SpecFields) -> list[str]:
    text = (
        f"reliability: estimates support up to {_SUPPORTED_RELIABILITY}. Past that they rest on the far "
        "tails of the scatter and of the models, so take them as a guide"
    )
    return [text] if spec.tolerances and spec.reliability > _SUPPORTED_RELIABILITY else []


class Scatter:
    """Raises ValueError, with the key at fault, for a bad tolerance.

    A draw has one number for each tolerance: uniform from -1 to 1, or standard normal. The scatter may pass
    a variable's bounds, but never changes the sign of one whose range has only one sign.
    """

    def __init__(self, spec: SpecFields) -> None:
        if spec.reliability > _HIGHEST_RELIABILITY:
            raise ValueError(
                f"reliability: estimates cannot tell a yield above {_HIGHEST_RELIABILITY}, got "
                f"{spec.reliability!r}; ask for less, and widen the tolerances or tighten the limits instead"
            )
        runs = run_spec(spec)
        self._relations, variables = analysed(runs)[0], runs.variables
        levels = [key for table in condition_tables(spec) if table.column == FIDELITY for key in table.keys]
        for name in spec.tolerances:
            if name not in variables or name in levels:
                hint = misplaced(name) or suggest(name, variables.keys() - levels)
                raise ValueError(f"tolerances.{name}: no variable has that name{hint}")
            if variables[name].choices:
                raise ValueError(
                    f"tolerances.{name}: a choice cannot scatter; give `values` if it is a number"
                )
        self.names = [name for name in variables if name in spec.tolerances]
        self.columns = np.array([list(variables).index(name) for name in self.names])  # in a run's `x`
        tolerances = [spec.tolerances[name] for name in self.names]
        own = [variables[name] for name in self.names]
        self.normal: Bools = np.array([tolerance.std is not None for tolerance in tolerances])
        amounts = [tolerance.within if tolerance.std is None else tolerance.std for tolerance in tolerances]
        self._relative = np.array([isinstance(amount, str) for amount in amounts])
        self._amounts = np.array([float(str(a).removesuffix("%")) for a in amounts]) / np.where(
            self._relative, 100, 1
        )
        self._whole = np.array([variable.type == "int" for variable in own])
        ends = np.array([(min(v.values), max(v.values)) if v.values else (v.low, v.high) for v in own], float)
        self._signs = np.where(ends[:, 0] >= 0, 1.0, 0.0) - np.where(ends[:, 1] <= 0, 1.0, 0.0)
        self._nearest = np.abs(ends).min(axis=1) * np.abs(self._signs)  # to 0; 0 if the range reaches it

        reach = (
            np.where(self._relative, self._nearest, 1) * self._amounts * np.where(self.normal, _DEVIATIONS, 1)
        )
        for place in np.flatnonzero((reach >= self._nearest) & (self._nearest > 0)).tolist():
            how = f" within {_DEVIATIONS} standard deviations" if self.normal[place] else ""
            raise ValueError(
                f"tolerances.{self.names[place]}: from {self._nearest[place] * self._signs[place]:.15g}, "
                f"this scatter reaches 0{how}, and a solver may be given an impossible value; tighten it, or "
                "move the variable's bound away from 0"
            )
        described = json.dumps([self.names, self.normal.tolist(), amounts]).encode()
        self.digest = float(int(hashlib.sha256(described).hexdigest()[:12], 16))
        """Tells these tolerances from others. It is exact as a float, and so can be stored in a row."""

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        shape = (count, len(self.names))
        return np.where(self.normal, rng.standard_normal(shape), rng.uniform(-1, 1, shape))

    def widths(self, x: Floats) -> Floats:
        """Return (runs, tolerances): the change for a draw of 1. It is 0 for a variable that is inactive."""
        widths = self._amounts * np.where(self._relative, np.abs(x[:, self.columns]), 1)
        return np.asarray(widths * self._relations.active(x)[:, self.columns])

    def scatters(self, x: Floats) -> Bools:
        """Return (runs, tolerances): which can change a value. Too little is rounded away from an int."""
        return np.asarray(self.widths(x) * np.where(self.normal, _DEVIATIONS, 1) > 0.5 * self._whole)

    def built(self, x: Floats, draws: Floats) -> Floats:
        """Return runs as they are built, given a draw for each."""
        nominal = x[:, self.columns]
        values = nominal + self.widths(x) * draws
        least = np.where(self._nearest > 0, np.maximum(_LEAST_SHARE * np.abs(nominal), self._whole), 0)
        values = np.where(self._signs == 0, values, self._signs * np.maximum(values * self._signs, least))
        built = x.copy()
        built[:, self.columns] = np.where(self._whole, values.round(), values)
        return self._relations.held(built)
