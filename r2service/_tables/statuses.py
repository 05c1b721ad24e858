"""What a row says of its run, besides numbers. Only a word that plainly means success counts as one."""

import re
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from r2service import _limits
from r2service._sheets.cells import text_of, tidy, truth
from r2service._sheets.decimals import is_number
from r2service._sheets.escaping import unprotected
from r2service._sheets.sheets import SheetRow
from r2service._text import legible


class StatusKind(Enum):
    """The values are for messages."""

    COMPLETED = "completed"
    FAILED = "failed"
    WAITING = "not finished"
    WITHDRAWN = "withdrawn"
    ESTIMATED = "an estimate, not a result"
    UNKNOWN = "unknown"


class ParsedStatus(NamedTuple):
    state: StatusKind
    reason: str = ""
    """Of a failure, if the words give one."""


_WORDS = {
    StatusKind.COMPLETED: r"(complete|completed|ok|okay|done|finished|success|successful|succeeded|converged"
    r"|passed|pass|valid|good|evaluated|measured|✓|✔)[.!]?",
    StatusKind.WAITING: r"pending|running|waiting|queued|planned|scheduled|staged|submitted|candidate"
    r"|to ?do|tbd|in progress|not (yet|run|started|done|measured)( yet)?",
    StatusKind.WITHDRAWN: r"withdrawn\b.*",
    StatusKind.ESTIMATED: r"estimated",
}
_FAILED = re.compile(r"(?:fail(?:ed|ure)?|crash(?:ed)?|error)\b(?!-free)[\s:,;.-]*(.*)", re.IGNORECASE)
_CAUSES = re.compile(
    r"(timeout|timed? out|diverged|(not|un|non-?|did not) ?converged?|no convergence|pruned|early stopped"
    r"|abandoned|aborted|killed|out of memory)\b.*"
)
_ABSENT = frozenset(("NA", "<NA>", "null", "NULL", "None", "missing"))  # R, pandas, SQL, Python, Julia


@lru_cache(maxsize=1024)
def parse_status(text: str) -> ParsedStatus:
    text = tidy(text)
    words = text.casefold().replace("_", " ").removeprefix("trialstate.")
    if failed := _FAILED.match(text):
        return ParsedStatus(StatusKind.FAILED, failed[1])
    if _FAILED.match(words) or _CAUSES.fullmatch(words):
        return ParsedStatus(StatusKind.FAILED, text)
    return ParsedStatus(
        next((s for s, known in _WORDS.items() if re.fullmatch(known, words)), StatusKind.UNKNOWN)
    )


def is_absent(text: str) -> bool:
    """Say whether a cell is some language's way to write an empty one."""
    return tidy(text) in _ABSENT


def row_statuses(record: SheetRow) -> list[tuple[str, ParsedStatus]]:
    """Return what a row's status and flags say, each with its text."""
    header = record.header
    said = [(text, parse_status(text)) for text in record.texts("status") if not is_absent(text)]
    for column, good in header.flags.items():
        text = tidy(text_of(record.row[column]))
        flag = True if not good and re.fullmatch(r"-?[1-9]\d*(\.0)?", text) else truth(text)  # an exit code
        if flag is (not good):
            said.append((text, ParsedStatus(StatusKind.FAILED, f"{tidy(header.titles[column])} is {text}")))
        elif flag is None and text and not is_absent(text) and not is_number(text):
            said.append((text, parse_status(text)))
    return said


def failure_elsewhere(record: SheetRow) -> tuple[str, str] | None:
    """In a table without a status, return the header and text of a cell that only says that a run failed."""
    header = record.header
    for column in () if header.roles["status"] else header.spare:
        cell = record.row[column]
        if isinstance(cell, str) and cell.lstrip()[:1].isalpha() and len(cell.split()) <= 3:
            found = parse_status(cell)
            if found.state is StatusKind.FAILED and found.reason in ("", tidy(cell)):
                return tidy(header.titles[column]), cell
    return None


def _kept(texts: Iterable[str]) -> str:
    return legible("; ".join(unprotected(text.strip()) for text in texts))[: _limits.REASON_LENGTH]


def note(record: SheetRow, with_id: bool = False) -> str:
    """Return a row's comments; `with_id`, after its own id, as in `eval_id 17`."""
    texts = [text for text in record.texts("note") if not is_absent(text)]
    for own in record.texts("id") if with_id else ():
        title = record.header.titles[record.header.roles["id"][0]]
        texts.insert(0, f"{title.strip() or 'id'} {own.strip()}")
    return _kept(texts)


def reason(record: SheetRow, said: list[tuple[str, ParsedStatus]]) -> str:
    """Return why a row's run failed, as far as it says."""
    own = [found.reason for _, found in said if found.state is StatusKind.FAILED and found.reason]
    apart = [text for text in record.texts("reason") if not is_absent(text) and not is_number(text)]
    return _kept(dict.fromkeys(own + apart)) or note(record)
