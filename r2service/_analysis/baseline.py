"""How much better designs are than the baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from r2service._arrays import Floats
from r2service._client import Session, Table, handle_of, table_rows
from r2service._penalties import penalties


@dataclass(frozen=True)
class Baseline:
    table: Table
    """One row: the verdict on the baseline design."""

    @classmethod
    def of(cls, session: Session) -> Baseline | None:
        """Return None unless the spec has a baseline, and that has a result which did not fail."""
        if session.spec.baseline is None:
            return None
        table = handle_of(session).best({}, {})[1]
        return cls(table) if len(table) and table.reasons[0] is None else None

    def gains(self, objectives: Floats) -> Floats:
        """Return (designs, objectives): by what share of the baseline's size each is better.

        A loss is negative. A gain is NaN if the baseline has 0, no value or a penalty there.
        """
        own = self.table.objectives
        usable = (own != 0) & ~penalties(np.vstack([own, objectives]))[:1]
        with np.errstate(all="ignore"):
            gains = (own - objectives) * table_rows(self.table).layout.columns.signs / np.abs(own)
        return np.where(usable & np.isfinite(gains), gains + 0.0, np.nan)
