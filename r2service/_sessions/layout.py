"""All that follows from a session's spec: its columns, its mappings and its optimizer."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from r2service._arrays import Floats
from r2service._optimizers.base import Domain, Optimizer, Results
from r2service._optimizers.registry import optimizer_type
from r2service._sessions.api import Rows
from r2service._spec.goals import Goals
from r2service._spec.model import SessionSpec
from r2service._spec.space import Space
from r2service._spec.validation import validated
from r2service._storage.records import Origin, Result

FLOAT = np.dtype("<f8")


def row_bytes(values: Floats) -> list[bytes]:
    data, size = values.astype(FLOAT).tobytes(), values.shape[1] * FLOAT.itemsize
    return [data[start : start + size] for start in range(0, len(data), size)]


def from_bytes(rows: Sequence[bytes], width: int) -> Floats:
    return np.frombuffer(bytearray().join(rows), FLOAT).reshape(len(rows), width)


def with_checked_options(spec: SessionSpec) -> SessionSpec:
    """Return the spec with its options as plain, canonical values, or refuse them."""
    options = validated(optimizer_type(spec.algorithm).options_type, spec.options, "options")
    return spec.model_copy(update={"options": options.model_dump(exclude_defaults=True)})


def spec_json(spec: SessionSpec) -> dict[str, Any]:
    return spec.model_dump(exclude_defaults=True) | {"algorithm": spec.algorithm}


class Layout:
    def __init__(self, spec: SessionSpec) -> None:
        self.spec = spec
        self.space = Space(spec.variables)
        self.goals = Goals(spec)
        self.variables = list(spec.variables)
        self.objectives = list(spec.objectives)
        self.constraints = list(spec.constraints)
        self.width = len(self.variables) + len(self.objectives) + len(self.constraints)

    @classmethod
    def load(cls, stored: bytes) -> "Layout":
        return cls(SessionSpec(**json.loads(stored)))

    def dump(self) -> bytes:
        return json.dumps(spec_json(self.spec)).encode()

    def optimizer(self) -> Optimizer:
        kind, space = optimizer_type(self.spec.algorithm), self.space
        domain = Domain(space.levels, space.categorical, len(self.objectives), self.goals.limits, space.snap)
        return kind(domain, validated(kind.options_type, self.spec.options, "options"))

    def columns(self, results: Sequence[Result]) -> tuple[Floats, Floats, Floats]:
        """Return x, objectives and constraints."""
        values = from_bytes([result.values for result in results], self.width)
        n, m = len(self.variables), len(self.objectives)
        return values[:, :n], values[:, n : n + m], values[:, n + m :]

    def rows(self, results: Sequence[Result]) -> Rows:
        sequence, ids, origins, times, reasons, _ = zip(*results, strict=True) if results else [()] * 6
        return Rows(
            np.array(sequence, dtype=np.int64),
            np.array(ids, dtype=np.int64),
            *self.columns(results),
            np.array(reasons, dtype=object),
            np.array(origins, dtype=np.int64) == Origin.ADDED,
            np.array(times, dtype=np.float64),
        )

    def for_optimizer(self, results: Sequence[Result]) -> Results:
        x, objectives, constraints = self.columns(results)
        f, g = self.goals.f(objectives), self.goals.g(constraints)
        failed = [result.reason is not None for result in results]
        f[failed] = g[failed] = np.nan
        return Results(self.space.encode(x), f, g, np.array([r.sequence for r in results], dtype=np.int64))
