"""How the budget is shared among cheap scouts, scouts at the truth, and verifying."""

from __future__ import annotations

import math
from typing import NamedTuple

from r2service._optimizers.auto.runs import run_tuning as tuning
from r2service._optimizers.auto.runs.levels import Agreement
from r2service._optimizers.auto.runs.run_batch import RunBatch
from r2service._optimizers.auto.runs.run_history import RunHistory


class Wanted(NamedTuple):
    cheap: int  # scouts at the helper level
    scouts: int  # at the truth
    designs: int  # to verify


class Quotas:
    """Without `scouting`, only cheap runs scout.

    Each quota is bounded by what is `free` of the budget, which may be infinite. A share of the whole would
    not do: the history may hold imported runs, and the budget may have been raised.
    """

    def __init__(self, history: RunHistory, helper: Agreement | None, scouting: bool) -> None:
        self._history, self._helper, self._scouting = history, helper, scouting

    def cheap(self, truth: float, free: float) -> float:
        """Return what cheap runs may have cost by the time that those at the truth cost `truth`."""
        helper = self._helper
        if helper is None:
            return 0.0
        ratio = helper.share / (1 - helper.share) * (tuning.CHEAP_LEAD if math.isfinite(free) else 1)
        cost = float(self._history.conditions.costs[helper.level])
        most = free * min(ratio, math.inf if helper.proven else tuning.PROBING_TO_FREE)
        return min(most, truth * min(ratio, tuning.CHEAP_RUNS * cost))

    def scouts(self, truth: float, free: float, verified: int) -> float:
        """Return how many of `truth` runs at the truth may have gone to other than the `verified` designs."""
        if not self._scouting:
            return 0.0
        domain = self._history.domain
        so_far = tuning.SCOUTING_SO_FAR if math.isfinite(free) else tuning.SCOUTING_UNLIMITED
        allowed = min(
            max(so_far * truth, domain.variables + 1),
            tuning.SCOUTING_TO_FREE[domain.objectives > 1] * free,
            tuning.SCOUTS_A_VARIABLE * domain.variables
            + min(tuning.SCOUTS_A_DESIGN, len(self._history.cases)) * verified,
        )
        return allowed * (1 if self._helper is None else 1 - self._helper.share / tuning.CHEAP_SHARE)

    def split(self, batch: RunBatch, slots: int, step: int, progress: float) -> Wanted:
        """Share out `slots` runs; if all are scouts, up to `step`. A scout has gained `progress` of late."""
        history, cases = self._history, len(self._history.cases)
        spent, free = batch.spent(), batch.free
        truth, cheap = float(spent[-1]), float(spent[:-1].sum())
        cost = math.inf if self._helper is None else float(history.conditions.costs[self._helper.level])
        verified = len(history.complete) + len(batch.reserved)
        last = tuning.LAST_DESIGNS * cases  # a scout is of use only if designs are chosen after its result
        final = verified + (free / cases if math.isfinite(free) else verified + 1)
        others = max(history.domain.objectives - 1, 1)
        # What a scout is worth, in runs at the truth that go to the last design.
        worth = progress * cases * others * final ** (1 + 1 / others) / tuning.LAST_GAIN
        cheap_scouts = scouts = designs = 0
        while free >= cases and (slots > 0 or (not designs and cheap_scouts + scouts < step)):
            may_scout = cheap_scouts + scouts < tuning.MOST_SEARCHED
            cheap_due = cost <= worth and cheap + cost <= self.cheap(truth, free)
            due = worth >= 1 and truth - cases * verified + 1 <= self.scouts(truth, free, verified)
            if may_scout and cheap_due and free - cost >= max(last, slots):
                cheap_scouts, cheap, free, slots = cheap_scouts + 1, cheap + cost, free - cost, slots - 1
            elif may_scout and due and (free > last + max(slots, 0) or free % cases > tuning.SLACK):
                scouts, truth, free, slots = scouts + 1, truth + 1, free - 1, slots - 1
            elif slots > 0:
                designs, verified, truth, free = designs + 1, verified + 1, truth + cases, free - cases
                slots -= (cases + 1) // 2  # its safer cases may wait for its risky ones
            else:
                break
        return Wanted(cheap_scouts, scouts, designs)
