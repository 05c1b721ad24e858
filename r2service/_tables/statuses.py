"""What words in a cell say of a run. Only a word that plainly means success counts as one."""

import re
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from r2service._tables.cells import tidy


class State(Enum):
    """The values are for messages."""

    COMPLETED = "completed"
    FAILED = "failed"
    WAITING = "not finished"
    WITHDRAWN = "withdrawn"
    ESTIMATED = "an estimate, not a result"
    UNKNOWN = "unknown"


class Verdict(NamedTuple):
    state: State
    reason: str = ""
    """Of a failure, if the words give one."""


_WORDS = {
    State.COMPLETED: r"(complete|completed|ok|okay|done|finished|success|successful|succeeded|converged"
    r"|passed|pass|valid|good|evaluated|measured|✓|✔)[.!]?",
    State.WAITING: r"pending|running|waiting|queued|planned|scheduled|staged|submitted|candidate|to ?do|tbd"
    r"|in progress|not (yet|run|started|done|measured)( yet)?",
    State.WITHDRAWN: r"withdrawn\b.*",
    State.ESTIMATED: r"estimated",
}
_FAILED = re.compile(r"(?:fail(?:ed|ure)?|crash(?:ed)?|error)\b(?!-free)[\s:,;.-]*(.*)", re.IGNORECASE)
_CAUSES = re.compile(
    r"(timeout|timed? out|diverged|(not|un|non-?|did not) ?converged?|no convergence|pruned|early stopped"
    r"|abandoned|aborted|killed|out of memory)\b.*"
)
_ABSENT = frozenset(("NA", "<NA>", "null", "NULL", "None", "missing"))  # R, pandas, SQL, Python, Julia
_TRUTHS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "on", "wahr", "vrai", "verdadero", "vero"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n", "off", "falsch", "faux", "falso"), False),
}


@lru_cache(maxsize=1024)
def verdict(text: str) -> Verdict:
    text = tidy(text)
    words = text.casefold().replace("_", " ").removeprefix("trialstate.")
    if failed := _FAILED.match(text):
        return Verdict(State.FAILED, failed[1])
    if _FAILED.match(words) or _CAUSES.fullmatch(words):
        return Verdict(State.FAILED, text)
    return Verdict(next((s for s, known in _WORDS.items() if re.fullmatch(known, words)), State.UNKNOWN))


def is_absent(text: str) -> bool:
    """Say whether a cell is some language's way to write an empty one."""
    return tidy(text) in _ABSENT


def truth(text: str) -> bool | None:
    """Return what a cell says as a flag, or None if it is no flag."""
    return _TRUTHS.get(re.sub(r"(?<=^[01])[.,]0{0,2}$", "", tidy(text).casefold()))
