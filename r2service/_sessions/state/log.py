"""The log of results, which is only ever appended to: a correction is a later row with the same id.

It holds what was told. Whether a result failed, is feasible or lies outside is judged when it is read, by
the spec of the time.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2service._arrays import Floats, Ints
from r2service._sessions import checks
from r2service._sessions.codec import RowCodec, widened
from r2service._sessions.rows import GIVEN, MISSING, Rows, missing
from r2service._sessions.state.pending import flattened
from r2service._storage.records import BLOCK_ROWS, FLOAT, Block, Details, Group, Origin, Reader


def blocks_of(rows: Rows, stored: Floats, first: int, origin: int, time: float) -> Iterator[Block]:
    """Yield results as blocks to append, from the sequence number `first` on."""
    matrix = np.concatenate([rows.ids[:, None], stored], axis=1, dtype=FLOAT)
    names = sorted(GIVEN.keys() & rows.details.keys())
    for start in range(0, len(matrix), BLOCK_ROWS):
        part = slice(start, start + BLOCK_ROWS)
        details = {}
        for name in names:
            if given := rows[part].given(name):
                details[name] = {first + start + row: value for row, value in given.items()}
        size = len(matrix[part])
        yield Block(first + start + size - 1, size, origin, time, matrix[part].tobytes(), details)


def matrix_of(blocks: Sequence[Block], width: int) -> Floats:
    """Return the blocks' rows: the id, and so many stored columns. It may be read-only."""
    joined = np.frombuffer(b"".join([block.rows for block in blocks]), FLOAT)
    if len(joined) == (1 + width) * sum([block.size for block in blocks]):
        return joined.reshape(-1, 1 + width)
    parts = [
        widened(np.frombuffer(b"".join([block.rows for block in run]), FLOAT).reshape(-1, length), 1 + width)
        for length, run in groupby(blocks, lambda block: len(block.rows) // FLOAT.itemsize // block.size)
    ]
    return np.concatenate(parts)


def _sequence(blocks: Sequence[Block], count: int) -> Ints:
    """Return the sequence number of each of the blocks' rows."""
    if blocks and blocks[-1].last - count == blocks[0].last - blocks[0].size:  # no gaps
        return np.arange(blocks[-1].last - count + 1, blocks[-1].last + 1, dtype=np.int64)
    sizes = np.array([block.size for block in blocks], dtype=np.int64)
    offsets = np.array([block.last for block in blocks], dtype=np.int64) - sizes.cumsum()
    return np.asarray(np.arange(1, count + 1) + offsets.repeat(sizes))


def _gathered(records: Sequence[Block | Group]) -> dict[str, dict[int, Any]]:
    sparse: dict[str, dict[int, Any]] = {}
    for record in records:
        for name, column in record.details.items():
            sparse.setdefault(name, {}).update(column)
    return sparse


def _dense(sparse: Details, numbers: Ints) -> dict[str, NDArray[Any]]:
    details = {name: np.full(len(numbers), GIVEN[name]) for name in sparse}
    for name, column in sparse.items():
        details[name][numbers.searchsorted(list(column))] = list(column.values())
    return details


def as_told(codec: RowCodec, blocks: Sequence[Block]) -> tuple[Rows, Floats]:
    """Return the blocks' results before they are judged, and their stored columns."""
    matrix = matrix_of(blocks, codec.width)
    sequence, sizes = _sequence(blocks, len(matrix)), [block.size for block in blocks]
    details: dict[str, NDArray[Any]] = {
        "sequence": sequence,
        "time": np.array([block.time for block in blocks], dtype=np.float64).repeat(sizes),
        "added": np.array([block.origin == Origin.ADDED for block in blocks], dtype=np.bool_).repeat(sizes),
    }
    sparse = _gathered(blocks)
    ids, stored = matrix[:, 0].astype(np.int64), matrix[:, 1:]
    if verdicts := sparse.pop("verdict", None):
        # Format 1 wrote NaN for the outputs of a failure. A row that has any output is judged anew.
        outputs = stored[:, codec.first_variables :]
        bare = np.isin(sequence, list(verdicts)) & np.isnan(outputs).all(axis=1)
        stored = stored.copy()
        stored[bare, codec.first_variables :] = MISSING
        sparse.setdefault("reason", {}).update({row: verdicts[row] for row in sequence[bare].tolist()})
    return codec.rows(ids, stored, details | _dense(sparse, sequence)), stored


def candidates(codec: RowCodec, groups: Sequence[Group]) -> tuple[Rows, Floats]:
    """Return pending candidates by id, with any partial results, and their stored columns."""
    listed, stored = flattened(groups, codec.width)
    ids, stored = np.array(listed, dtype=np.int64), widened(stored, codec.width)
    return codec.rows(ids, stored, _dense(_gathered(groups), ids)), stored


def judged(rows: Rows) -> Rows:
    """Give a reason to each result in which a needed value is not finite, unless it is merely missing."""
    columns = rows.layout.columns
    faults = columns.faults(rows.x, rows.y)
    if not faults:
        return rows
    required, absent = columns.required(rows.x), missing(rows.y)
    told_wrong = (~np.isfinite(rows.y) & ~absent & required).any(axis=1)
    at_fault = np.asarray(told_wrong | ~((absent & required).any(axis=1) | np.isnan(rows.x).any(axis=1)))
    reasons = rows.detail("reason").copy()
    for row, fault in faults.items():
        if reasons[row] is None and at_fault[row]:
            reasons[row] = checks.reason(fault)
    return rows.having(reason=reasons)


def results(codec: RowCodec, blocks: Sequence[Block], superseded: Sequence[int] = ()) -> Rows:
    """Return the results in these blocks that stand, judged."""
    rows, _ = as_told(codec, [block for block in blocks if block.origin != Origin.DROPPED])
    return judged(rows[~np.isin(rows.details["sequence"], superseded)] if superseded else rows)


def read(reader: Reader, after: int, through: int, as_of: int) -> tuple[list[Block], list[int]]:
    """Return the blocks over a range of sequence numbers, and the rows in it that had been corrected."""
    corrections = reader.superseded(after, through)
    return reader.blocks(after, through), [row for row, by in corrections.items() if by <= as_of]


def time_of(reader: Reader, sequence: int) -> float:
    """Return when a result was recorded. After a restore, that tells it from another under its number."""
    blocks = reader.blocks_with([sequence]) if sequence else []
    return blocks[0].time if blocks else 0.0


def between(rows: Rows, after: int, through: int) -> Rows:
    """Return a copy of the rows in a range of sequence numbers."""
    sequence = rows.details["sequence"]
    return rows[(sequence > after) & (sequence <= through)]
