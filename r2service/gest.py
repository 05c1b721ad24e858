"""A gest-api generator, by which libEnsemble and other such tools can drive a session."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from r2service._client import Client, Session, arguments, local
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks
from r2service._sessions.layout import with_checked_options
from r2service._spec.model import SessionSpec

try:
    import gest_api
    from gest_api import vocs as gest
except ImportError as error:
    raise ImportError("r2service.gest needs the `gest` extra: pip install 'r2service[gest]'") from error

__all__ = ["Generator"]


def _variable(name: str, variable: Any) -> dict[str, Any]:
    if type(variable).__name__ == "ContextualVariable":  # gest-api 0.1 has no such class
        raise InvalidArgumentError(f"variables.{name}: contextual variables are not supported")
    if isinstance(variable, gest.DiscreteVariable):
        # A set has no lasting order, and a session can be resumed only with the same one.
        values = sorted(variable.values, key=lambda v: (0, v) if isinstance(v, Real) else (1, str(v)))
        if all(type(value) is int for value in values):
            steps = {high - low for low, high in pairwise(values)}
            if len(steps) == 1:  # as a range, the search knows which values are neighbours
                return {"low": values[0], "high": values[-1], "type": "int", "step": steps.pop()}
        return {"choices": values}
    low, high = variable.domain
    if variable.dtype is not None and np.dtype(variable.dtype).kind in "iu":
        return {"low": np.ceil(low), "high": np.floor(high), "type": "int"}
    return {"low": low, "high": high}


def _direction(name: str, objective: Any) -> str:
    if isinstance(objective, gest.MinimizeObjective | gest.MaximizeObjective):
        return "minimize" if isinstance(objective, gest.MinimizeObjective) else "maximize"
    raise InvalidArgumentError(
        f"objectives.{name}: expected MINIMIZE or MAXIMIZE, got {type(objective).__name__}"
    )


def _limits(constraint: Any) -> dict[str, float]:
    # gest-api's one-sided limits exclude the limit itself, and ours include it.
    if isinstance(constraint, gest.LessThanConstraint):
        return {"max": math.nextafter(constraint.value, -math.inf)}
    if isinstance(constraint, gest.GreaterThanConstraint):
        return {"min": math.nextafter(constraint.value, math.inf)}
    return dict(zip(("min", "max"), constraint.range, strict=True))


class Generator(gest_api.Generator):  # type: ignore[misc]
    """Suggests a session's candidates, and records their results.

    `client` is a `Client` or a function that returns one; by default all is in memory. A function is called
    at first use, so the generator can still be sent to another process. `name` and `spec` are keys of a
    spec, such as `algorithm`, `seed` and `options`. A session of the same name and spec is resumed.
    """

    returns_id = True

    def __init__(
        self,
        vocs: gest.VOCS,
        client: Client | Callable[[], Client] = local,
        *,
        name: str = "gest",
        **spec: Any,
    ) -> None:
        self.vocs, self._client, self._keys = vocs, client, {"name": name, **spec}
        self._session: Session | None = None
        self._suggested: dict[tuple[object, ...], int] = {}  # the ids of points that have no result yet
        super().__init__(vocs)

    def _validate_vocs(self, vocs: gest.VOCS) -> None:
        for table in ("variables", "objectives", "constraints"):
            if table in self._keys:
                raise InvalidArgumentError(f"{table}: these come from the VOCS, and are no keyword")
            for name, field in getattr(vocs, table).items():
                if isinstance(field.dtype, tuple) or (field.dtype and np.dtype(field.dtype).shape):
                    raise InvalidArgumentError(f"{table}.{name}: arrays are not supported")
        # In a VOCS a constraint may be on an objective or a variable. In a spec, every name differs.
        taken = {*vocs.variables, *vocs.objectives}
        limited = {f"{name} (limit)" if name in taken else name: name for name in vocs.constraints}
        self._outputs = {name: name for name in vocs.objectives} | limited
        self._spec = SessionSpec(
            variables={name: _variable(name, variable) for name, variable in vocs.variables.items()},
            objectives={name: _direction(name, objective) for name, objective in vocs.objectives.items()},
            constraints={ours: _limits(vocs.constraints[theirs]) for ours, theirs in limited.items()},
            **self._keys,
        )
        with_checked_options(self._spec)

    @property
    def session(self) -> Session:
        """The session behind the generator, with `front()`, `best()` and the rest."""
        if self._session is None:
            client = self._client if isinstance(self._client, Client) else self._client()
            self._session = client.create_session(self._spec)
        return self._session

    def __deepcopy__(self, memo: object) -> Generator:
        """Xopt copies the generator that it is given, but there is only one session."""
        return self

    def _key(self, point: Mapping[str, Any]) -> tuple[object, ...]:
        return tuple(point.get(name) for name in self._spec.variables)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return exactly `num_points` points, or raise ValueError. Without a number, one; none if done."""
        batch = self.session.ask(1 if num_points is None else num_points)
        if num_points is not None and len(batch) < num_points:
            self.session.release(batch.ids)
            raise InvalidArgumentError(
                f"num_points: the budget or the space has {len(batch)} left, and {num_points} were asked for"
            )
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        self._suggested.update((self._key(candidate.params), candidate.id) for candidate in batch)
        return [{**candidate.params, **constants, "_id": candidate.id} for candidate in batch]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Record results. None or NaN as an output marks a failure. Points from elsewhere have no `_id`."""
        ids, told, foreign = [], [], []
        for result in results:
            row = {name: result[name] for name in self._spec.variables if name in result}
            for ours, theirs in self._outputs.items():
                if theirs in result or result.get("xopt_error") is True:  # Xopt's mark of an exception
                    row[ours] = math.nan if result.get(theirs) is None else result[theirs]
            id_ = result.get("_id")
            if isinstance(id_, float):  # a data frame's column with gaps holds floats, and NaN in the gaps
                id_ = None if math.isnan(id_) else int(id_) if id_.is_integer() else id_
            id_ = self._suggested.get(self._key(row)) if id_ is None else id_
            if id_ is None:
                foreign.append(row)
            else:
                ids.append(checks.whole(id_, "_id"))
                told.append(row)

        layout = self.session._layout
        if foreign:  # checked first, so that a call that raises has recorded nothing
            x = layout.space.checked(arguments.designs(layout, foreign)[0])
            y, _ = arguments.outputs(layout, foreign, None, range(1, len(foreign) + 1), "row", complete=True)
        if ids:
            self.session.tell(ids, told)
            finished = set(ids)
            self._suggested = {key: id_ for key, id_ in self._suggested.items() if id_ not in finished}
        if foreign:
            # A script that is run again ingests its starting points again.
            digest = hashlib.sha256(np.hstack([x, y]).tobytes()).hexdigest()
            self.session._add(x, y, request_id=f"ingest {digest}")

    def finalize(self) -> None:
        """Give back the points that have no result, so that the next run starts with them."""
        if self._suggested:
            self.session.release(list(self._suggested.values()))
            self._suggested = {}
