"""The entries of an array that a formula reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from r2service._arrays import Floats


@lru_cache(maxsize=64)
def entry_names(name: str, length: int) -> tuple[str, ...]:
    return tuple(f"{name}[{index}]" for index in range(length))


@dataclass(frozen=True, eq=False)
class Span:
    """Some entries of an array, as a formula reads them."""

    name: str
    indices: range
    all_names: Sequence[str] = ()
    numbers: Floats | None = None  # of data: (entries, 1), or (entries, cases)
    cases: Sequence[str] = ()  # of data that differs by case

    @property
    def by_case(self) -> bool:
        return bool(self.cases)

    @cached_property
    def _slice(self) -> slice:
        start, stop, step = self.indices.start, self.indices.stop, self.indices.step
        return slice(start, None if stop < 0 else stop, step)

    @cached_property
    def names(self) -> Sequence[str]:
        return self.all_names[self._slice]

    def of(self, columns: Mapping[str, Floats]) -> Floats:
        """Return (entries, rows)."""
        if self.name in columns:
            return columns[self.name][self._slice]
        return np.array([columns[name] for name in self.names])

    def data(self, case: Floats | None, names: Sequence[Any] | None) -> Floats:
        """Return (entries, 1) or, given each row's case as an index into `names`, (entries, rows)."""
        assert self.numbers is not None
        numbers = self.numbers[self._slice]
        if not self.cases:
            return numbers
        assert case is not None and names is not None
        table = np.vstack([numbers.T[[self.cases.index(name) for name in names]], numbers[:, 0] * np.nan])
        return np.asarray(table[np.nan_to_num(case, nan=-1).astype(np.int64)].T)
