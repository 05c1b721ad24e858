"""The values of a variable that has finitely many. Its levels count them from 0, as floats."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from r2service._arrays import Floats

ROUNDING = 1e-9  # share of a step, or of a range, that counts as a rounding error


class Steps:
    """Evenly spaced values, computed from the decimals that the user typed so that they print cleanly."""

    def __init__(self, low: float, high: float, step: float) -> None:
        first, stride = Fraction(repr(low)), Fraction(repr(step))
        self.levels = math.floor((Fraction(repr(high)) - first) / stride + Fraction(ROUNDING)) + 1
        self._denominator = math.lcm(first.denominator, stride.denominator)
        self._first, self._stride = int(first * self._denominator), int(stride * self._denominator)
        self.low, self.high, self.step = low, high, step
        self._small = max(abs(self._first) + self.levels * self._stride, self._denominator) <= 2**53

    def nearest_levels(self, values: Floats) -> Floats:
        return np.clip(np.rint((values - self.low) / self.step), 0, self.levels - 1)

    def values(self, levels: Floats) -> Floats:
        if self._small:  # floats hold these whole numbers exactly
            return np.minimum((self._first + levels * self._stride) / self._denominator, self.high)
        exact = [(self._first + int(k) * self._stride) / self._denominator for k in levels.tolist()]
        return np.minimum(exact, self.high)


class Listed:
    """Numbers from a list. On their axis they are evenly spaced, by rank."""

    def __init__(self, values: Sequence[float]) -> None:
        self.sorted = np.sort(np.array(values, dtype=np.float64))
        self.levels = len(values)
        self.step = float(np.diff(self.sorted).min()) if self.levels > 1 else 1.0  # the smallest

    def nearest_levels(self, values: Floats) -> Floats:
        return np.searchsorted((self.sorted[1:] + self.sorted[:-1]) / 2, values).astype(np.float64)

    def values(self, levels: Floats) -> Floats:
        return np.asarray(self.sorted[levels.astype(np.int64)])

    def ranks(self, values: Floats) -> Floats:
        """Return each value's place in the list: interpolated, and continued evenly past its ends."""
        first, last = self.sorted[[0, -1]]
        spacing = (last - first) / (self.levels - 1) if self.levels > 1 else 1.0
        beyond = (values - values.clip(first, last)) / spacing
        return np.asarray(np.interp(values, self.sorted, np.arange(self.levels)) + beyond)


class Doubles:
    """Every floating-point number of a very narrow range, which does not hold 0."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._high, self.step = low, high, math.ulp(low)
        self._first, last = (
            np.array([low, high]).view(np.int64).tolist()
        )  # neighbours differ by 1 in their bits
        self._stride = 1 if low > 0 else -1
        self.levels: int = abs(last - self._first) + 1

    def nearest_levels(self, values: Floats) -> Floats:
        return np.asarray(np.abs(values.clip(self._low, self._high).view(np.int64) - self._first), np.float64)

    def values(self, levels: Floats) -> Floats:
        return np.asarray(self._first + self._stride * levels.astype(np.int64)).view(np.float64)


Grid = Steps | Listed | Doubles
