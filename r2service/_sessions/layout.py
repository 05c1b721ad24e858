"""All that follows from a session's spec: its columns, its mappings and its optimizer."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._optimizers.base import Domain, Optimizer, Results
from r2service._optimizers.registry import optimizer_type
from r2service._sessions.api import Rows
from r2service._spec.goals import Goals
from r2service._spec.model import SessionSpec
from r2service._spec.space import Space
from r2service._spec.validation import validated
from r2service._storage.records import FLOAT, Block, Origin


def with_checked_options(spec: SessionSpec) -> SessionSpec:
    """Return the spec with its options as plain, canonical values, or refuse them."""
    options = validated(optimizer_type(spec.algorithm).options_type, spec.options, "options")
    return spec.model_copy(update={"options": options.model_dump(exclude_defaults=True)})


def spec_json(spec: SessionSpec) -> dict[str, Any]:
    return spec.model_dump(exclude_defaults=True) | {"algorithm": spec.algorithm}


class Layout:
    def __init__(self, spec: SessionSpec) -> None:
        self.spec = spec
        self.space = Space(spec)
        self.goals = Goals(spec)
        self.variables = list(spec.variables)
        self.objectives = list(spec.objectives)
        self.constraints = list(spec.constraints)
        self.width = len(self.variables) + len(self.objectives) + len(self.constraints)
        self.x_columns = slice(1, 1 + len(self.variables))  # in a block, whose first column is the id

    @classmethod
    def load(cls, stored: bytes) -> "Layout":
        return cls(SessionSpec(**json.loads(stored)))

    def dump(self) -> bytes:
        return json.dumps(spec_json(self.spec)).encode()

    def optimizer(self) -> Optimizer:
        kind, space = optimizer_type(self.spec.algorithm), self.space
        domain = Domain(space.levels, space.categorical, len(self.objectives), self.goals.limits, space.snap)
        return kind(domain, validated(kind.options_type, self.spec.options, "options"))

    def matrix(self, blocks: Sequence[Block]) -> Floats:
        """Return the blocks' rows, read-only."""
        return np.frombuffer(b"".join([block.rows for block in blocks]), FLOAT).reshape(-1, 1 + self.width)

    def _parts(self, matrix: Floats) -> tuple[Floats, Floats, Floats]:
        n, m = self.x_columns.stop, len(self.objectives)
        return matrix[:, 1:n], matrix[:, n : n + m], matrix[:, n + m :]

    def rows(self, blocks: Sequence[Block]) -> Rows:
        matrix = self.matrix(blocks)
        sizes = [block.size for block in blocks]
        sequence = _sequence(blocks)
        reasons = np.full(len(matrix), None, dtype=object)
        failed = {number: reason for block in blocks for number, reason in block.reasons.items()}
        reasons[sequence.searchsorted(list(failed))] = list(failed.values())
        return Rows(
            sequence,
            matrix[:, 0].astype(np.int64),
            *self._parts(matrix),
            reasons,
            np.array([block.origin == Origin.ADDED for block in blocks], dtype=np.bool_).repeat(sizes),
            np.array([block.time for block in blocks], dtype=np.float64).repeat(sizes),
        )

    def for_optimizer(self, blocks: Sequence[Block], rows: slice) -> Results:
        matrix = self.matrix(blocks)[rows]
        x, objectives, constraints = self._parts(matrix)
        f, g = self.goals.f(objectives), self.goals.g(constraints)
        if any(block.reasons for block in blocks):
            failed = ~np.isfinite(matrix).all(axis=1)
            f[failed] = g[failed] = np.nan
        return Results(self.space.encode(x), f, g, _sequence(blocks)[rows])


def _sequence(blocks: Sequence[Block]) -> Ints:
    """Return the sequence number of each of the blocks' rows."""
    count = sum(block.size for block in blocks)
    if blocks and blocks[-1].last - count == blocks[0].last - blocks[0].size:  # no gaps
        return np.arange(blocks[-1].last - count + 1, blocks[-1].last + 1, dtype=np.int64)
    sizes = np.array([block.size for block in blocks], dtype=np.int64)
    offsets = np.array([block.last for block in blocks], dtype=np.int64) - sizes.cumsum()
    return np.asarray(np.arange(1, count + 1) + offsets.repeat(sizes))
