"""When to try a candidate again whose attempt has matched `retry_if`."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from r2service._client import Candidate
from r2service._simulator.attempt.folders import Outcome, keep_only_logs
from r2service._simulator.launching.breaker import without_numbers

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 180.0  # seconds before another attempt after `retry_if`; it doubles
_REMINDER_SECONDS = 600.0  # between two messages about the same wait


@dataclass
class _Retry:
    candidate: Candidate
    pause: float  # seconds
    due: float  # by `time.monotonic`; infinite while its attempt runs


class Retries:
    """Candidates whose attempts have matched `retry_if`. Each keeps its slot while it waits."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._retries: dict[int, _Retry] = {}
        self._next_message: dict[str, float] = {}

    def waiting(self) -> list[_Retry]:
        return [retry for retry in self._retries.values() if retry.due < math.inf]

    def postpone(self, outcome: Outcome) -> None:
        now, earlier = time.monotonic(), self._retries.get(outcome.candidate.id)
        pause = min(2 * earlier.pause, _LONGEST_PAUSE) if earlier else _FIRST_PAUSE
        self._retries[outcome.candidate.id] = _Retry(outcome.candidate, pause, now + pause)
        keep_only_logs(outcome.folder)
        if now >= self._next_message.get(topic := without_numbers(outcome.reason), 0):
            self._next_message[topic] = now + _REMINDER_SECONDS
            self._say(
                f"waiting to try candidate {outcome.candidate.id} again, at no cost to the budget: "
                f"{outcome.reason} (see {outcome.folder})"
            )

    def ended(self, id_: int) -> None:
        """An attempt has ended otherwise. That may have freed a licence, so the longest wait ends now."""
        self._retries.pop(id_, None)
        for retry in self.waiting()[:1]:
            retry.due = 0.0

    def take(self, until: float) -> list[Candidate]:
        due = [retry for retry in self.waiting() if retry.due <= until]
        for retry in due:
            retry.due = math.inf
        return [retry.candidate for retry in due]
