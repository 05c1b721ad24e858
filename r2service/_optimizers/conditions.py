"""The contract between a session and an optimizer that chooses each run's case and fidelity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.base import State


@dataclass(frozen=True)
class Conditions:
    """What a run has besides its design. Without `[cases]` there is one case, and likewise one level."""

    # (cases, keys): each case's values, scaled to run from 0 to 1. Text has one column for each value.
    cases: Floats
    costs: Floats  # (levels,): the budget that one run uses, ascending. The last level is the truth, at 1
    needed: Bools  # (cases, outputs): what a verdict needs from each case. A case with none is never run
    # From points (n, variables) and their outputs (n, cases, outputs) at the truth, gives f (n, cases,
    # objectives) and g (n, cases, constraints). A design's f and g are the largest over its cases. A formula
    # over several cases has the same value in each. An entry is NaN if an output that it needs is.
    outcomes: Callable[[Floats, Floats], tuple[Floats, Floats]]
    across: Bools  # (objectives + constraints,): which have a formula over several cases


@dataclass(frozen=True)
class Runs:
    """Every run of a session, pending or ended, in order of id, and the designs that they belong to."""

    x: Floats  # (designs, variables). A design from an earlier spec may lie outside the unit cube
    # (designs, k): the variables that are fixed now and were not always, scaled. The present value is 0.
    context: Floats
    inside: Bools  # (designs,): which may be run, and may reach the front. The others only inform models
    design: Ints  # (runs,)
    case: Ints
    level: Ints
    y: Floats  # (runs, outputs): NaN while pending, after a failure, and for what a run did not report
    pending: Bools
    failed: Bools  # at the truth, that fails the design


class Choice(NamedTuple):
    """Runs to make, the most urgent first."""

    x: Floats  # (new designs, variables), snapped and allowed
    design: Ints  # (runs,): a row of `Runs.x`, or its length plus a row of the new `x`
    case: Ints
    level: Ints


class RunChooser(Protocol):
    """It gets the whole history in every call, so its own state is only what saves time."""

    def choose(
        self, n: int, runs: Runs, room: float, propose: Callable[[int], Floats], rng: np.random.Generator
    ) -> Choice:
        """Return `n` runs that cost at most `room` together; fewer only if no other is worth making.

        `room` is the budget that is left, and may be infinite. Unless results are noisy, no run is one that
        `runs` has. `propose(k)` gives new points from the session's optimizer, which knows only the designs
        that have a verdict.
        """

    def dump(self) -> State:
        """Return the whole state, always under the same keys."""

    def load(self, state: State) -> None:
        """Take up a state that `dump` returned. Its arrays are read-only."""
