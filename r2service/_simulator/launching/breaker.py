"""A circuit breaker: tells designs that fail from a set-up that is broken, which must not use up the budget.

While the set-up is in doubt, failures are held back from the session. A success shows that the designs were
at fault, and they are recorded. Otherwise the run stops, and their candidates are released. It is in doubt:

- until an attempt of this worker has succeeded;
- for each case at the truth, until an attempt of that kind has succeeded, since its failure fails a design;
- after a streak of failures that is too long for chance, as when a licence server dies;
- when parallel attempts keep failing quickly for one reason, as with more jobs than licences. Successes come
  between those, so one of the designs is tried again alone. If it then works, it was not at fault.
"""

import math
import re
import statistics
from collections import Counter, defaultdict, deque
from contextlib import suppress
from dataclasses import replace

from r2service._client import Candidate
from r2service._simulator.attempt.folders import Outcome
from r2service._simulator.attempt.run_kinds import RunKinds

_TRIES = 5  # designs whose failures are held before no more attempts start
_SHORTEST_STREAK = 20  # of failures of any kind, before the set-up is in doubt
_QUICK_STREAK = 5  # the same, for quick failures with one reason
_CHANCE = 1e-6  # that designs alone make a streak which stops the run
# A failure is quick if it takes under this share of a usual success, unless that is too short to measure.
_QUICK_SHARE, _MEASURABLE_SECONDS = 0.5, 0.25
_RETEST_GROWTH = 4  # a retest idles the other slots, so each that finds the design at fault delays the next


def without_numbers(reason: str) -> str:
    """Return what is the same in two messages with one cause, whose times and process ids differ."""
    return re.sub(r"\d+", "0", reason)


def _saved(outcome: Outcome) -> Outcome:
    with suppress(OSError):  # with a full disk, it can still be told
        outcome.save()
    return outcome


class CircuitBreaker:
    def __init__(self, enabled: bool, parallel: bool, kinds: RunKinds) -> None:
        self._enabled, self._parallel, self._kinds = enabled, parallel, kinds
        self._proven = {""}  # the kinds of run that have succeeded
        self.holding = enabled
        self.held: list[Outcome] = []
        self._completed = self._failed = self._streak = 0  # `_failed` does not count the present streak
        self._seconds: deque[float] = deque(maxlen=21)  # of the latest successes
        self._quick: Counter[str] = Counter()  # quick failures, by reason
        self._quick_streak: list[str] = []
        self._retest_after = _QUICK_STREAK
        self._suspect: Outcome | None = None  # the failure to retest
        self._retesting = False
        self.disproved: Outcome | None = None  # a failure whose design has worked when retested

    @property
    def open(self) -> bool:
        """Whether no new candidate is to be started."""
        broken = self._enough(self.held) and (not self._completed or self._streak >= self._unlikely_streak)
        return broken or bool(self._suspect or self.disproved or self.of_broken_kind())

    def _enough(self, failures: list[Outcome]) -> bool:
        return len({self._kinds.design(failure.candidate) for failure in failures}) >= _TRIES

    def _kind(self, candidate: Candidate) -> str:
        return "" if self._kinds.is_cheap(candidate.params) else self._kinds.label(candidate.params)

    def _unproven(self, candidate: Candidate) -> bool:
        return self._enabled and self._kind(candidate) not in self._proven

    def doubts(self, candidate: Candidate) -> bool:
        """Say whether this candidate's failure would be held."""
        return self.holding or self._unproven(candidate)

    def holds_design_of(self, candidate: Candidate) -> bool:
        design = self._kinds.design(candidate)
        return any(
            o.candidate.id != candidate.id and self._kinds.design(o.candidate) == design for o in self.held
        )

    def of_broken_kind(self) -> list[Outcome]:
        """Return the held failures of a kind of run that has failed for several designs, and never worked."""
        by_kind = defaultdict(list)
        for failure in (failure for failure in self.held if self._unproven(failure.candidate)):
            by_kind[self._kind(failure.candidate)].append(failure)
        return next(filter(self._enough, by_kind.values()), [])

    @property
    def _unlikely_streak(self) -> float:
        rate = (self._failed + 1) / (self._failed + self._completed + 2)
        return max(math.log(_CHANCE, rate), _QUICK_STREAK + _TRIES)

    def save(self, outcome: Outcome) -> Outcome:
        """Put a new outcome on disk, as doubtful if it is a failure to be held. Any thread may call it."""
        doubtful = outcome.state == "failed" and self.doubts(outcome.candidate)
        return _saved(replace(outcome, state="doubtful") if doubtful else outcome)

    def judge(self, outcome: Outcome) -> list[Outcome]:
        """Take a new outcome, and return those that can now be recorded."""
        if self._suspect and self._suspect.candidate.id == outcome.candidate.id:
            if outcome.state == "completed":
                self._suspect, self.disproved = None, self._suspect
                return [outcome]
            self._suspect, self._retesting = None, False
            self._retest_after *= _RETEST_GROWTH
            if outcome.state != "cancelled":
                self.held.append(outcome)
                return [] if self._streak >= _QUICK_STREAK else self.blame_designs()
            return [*self.blame_designs(), outcome]
        if outcome.state == "cancelled":  # what the scheduler did says nothing about the set-up
            return [outcome]
        return self._judge_success(outcome) if outcome.state == "completed" else self._judge_failure(outcome)

    def _judge_success(self, outcome: Outcome) -> list[Outcome]:
        self._proven.add(self._kind(outcome.candidate))
        self._seconds.append(outcome.seconds or 0.0)
        if not self._completed:  # only now is it known what is quick
            for failure in self.held:
                self._count_quick(failure)
        else:  # the failures before the first success may be the set-up's, so they count toward no rate
            self._failed += self._streak
        self._completed, self._streak, self._quick_streak = self._completed + 1, 0, []
        return [outcome] if self._suspect or self.disproved else [*self.blame_designs(), outcome]

    def _judge_failure(self, outcome: Outcome) -> list[Outcome]:
        self._streak += 1
        self._count_quick(outcome)
        if self.doubts(outcome.candidate) or outcome.state == "doubtful":
            self.held.append(self.save(outcome))
            return [] if self.holding else self.blame_designs()
        long_streak = self._streak >= max(_SHORTEST_STREAK, self._unlikely_streak)
        self.holding = self._enabled and (long_streak or len(self._quick_streak) >= _QUICK_STREAK)
        return [outcome]

    def _count_quick(self, failure: Outcome) -> None:
        usual = statistics.median(self._seconds or [0.0])
        if failure.seconds is None or usual < _MEASURABLE_SECONDS or failure.seconds > _QUICK_SHARE * usual:
            self._quick_streak = []
            return
        reason = without_numbers(failure.reason)
        self._quick_streak = [*self._quick_streak, reason] if reason in self._quick_streak else [reason]
        self._quick[reason] += 1
        if (
            self._enabled
            and self._parallel
            and self._quick[reason] > self._retest_after
            and not self._suspect
        ):
            self._suspect, self.holding = failure, True

    def retest(self) -> Outcome | None:
        """Return, once, a failure whose design is to be tried again. Call it only when nothing runs."""
        if not self._suspect or self._retesting:
            return None
        self._retesting = True
        self.held = [o for o in self.held if o.candidate.id != self._suspect.candidate.id]
        return self._suspect

    def blame_designs(self, all_kinds: bool = False) -> list[Outcome]:
        """Return the failures that were held, to be recorded: by default, of the kinds that have worked."""
        held = [o for o in self.held if all_kinds or not self._unproven(o.candidate)]
        self.held = [o for o in self.held if not all_kinds and self._unproven(o.candidate)]
        self.holding = self._enabled and not self._completed
        return [_saved(replace(o, state="failed")) if o.state == "doubtful" else o for o in held]

    def summary(self) -> str:
        if self.disproved:
            return "runs keep failing quickly, though a design that failed so has worked when run alone"
        if self._completed and (failures := self.of_broken_kind()):
            return f"the first {len(failures)} runs with {self._kind(failures[0].candidate)} all failed"
        if self._completed:
            return f"the last {self._streak} runs all failed"
        return "the first run failed" if self._streak == 1 else f"the first {self._streak} runs all failed"
