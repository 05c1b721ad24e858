"""What `tell` and `import` share: their counts of rows, and how they cut a file into calls."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from r2service import _limits
from r2service._arrays import Ints

UNEXPLAINED = "marked as failed"
KEEP = "To keep such rows, off the front, give --keep-outside"
_CHUNK = 20_000
_ROW_BYTES = 32  # on the wire, beside a row's numbers and texts


@dataclass
class RowCounts:
    completed: int = 0
    failed: int = 0
    not_finite: int = 0
    """Among the failed, rows that were not marked so, but hold NaN or infinity or lead to it."""
    replaced: int = 0
    filled_in: int = 0
    """Rows that gave a result of the session outputs that it lacked."""
    repeated: int = 0
    """Rows that the session had already."""
    differing: list[int] = field(default_factory=list)
    """Among those, the ids for which the file now says something else."""
    empty: int = 0
    """Rows without outputs; for `tell`, those whose candidates are pending."""
    partial: int = 0
    """Candidates that have some of their outputs, and wait for the rest."""
    outside: int = 0
    incomplete: int = 0
    texts_lost: bool = False
    """Notes or reasons were dropped, because the server is too old to keep them."""


def chunks(rows: Ints) -> Iterator[Ints]:
    """Cut row numbers into parts that are small enough to copy."""
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))


def calls(count: int, width: int, *texts: Sequence[str | None]) -> Iterator[slice]:
    """Cut rows of `width` numbers, each with its entry of the `texts`, into calls within the limits."""
    most, start, size = min(_limits.BATCH, _limits.BATCH_VALUES // width), 0, 0
    for row in range(count):
        own = 8 * width + _ROW_BYTES + sum(4 * len(column[row] or "") for column in texts)
        if row > start and (row - start == most or size + own > 0.9 * _limits.MESSAGE_BYTES):
            yield slice(start, row)
            start, size = row, 0
        size += own
    if count:
        yield slice(start, count)


def with_numbers(note: str | None, names: Sequence[str], outputs: Sequence[float]) -> str:
    """Append a failed run's numbers to its note, so that they are kept without counting as outputs."""
    numbers = ", ".join(f"{n} = {value!r}" for n, value in zip(names, outputs, strict=True) if value == value)
    return "; ".join(filter(None, [note, numbers]))
