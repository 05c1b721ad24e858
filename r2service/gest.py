"""A gest-api generator, by which libEnsemble and other such tools can drive a session."""

from __future__ import annotations

import hashlib
import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from r2service._arrays import Floats
from r2service._client import Client, Session, handle_of, local, table_rows
from r2service._connection import arguments
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks, intake
from r2service._sessions.layout import Layout, with_checked_options
from r2service._sessions.rows import Rows, missing
from r2service._spec.condition_tables import condition_tables
from r2service._spec.model import SessionSpec

try:
    import gest_api
    from gest_api import vocs as gest
except ImportError as error:
    raise ImportError("r2service.gest needs the `gest` extra: pip install 'r2service[gest]'") from error

__all__ = ["Generator"]

_LIMIT = " (limit)"
_TOO_FEW_FOR_LIBENSEMBLE = (
    ". libEnsemble asks for whole batches until its own exit criteria are met: leave out `budget`, and set "
    "`sim_max`, at least a batch below the number of designs if that is finite"
)
# With any of these keywords, the spec uses ordered values, constraints on variables and observables.
_FULL_SPEC_KEYWORDS = {"variables", "constraints", "derived", "outputs", "units", "baseline", "noisy"}
_FULL_SPEC_KEYWORDS |= {"cases", "fidelities", "tolerances", "data", "curves", "sample"}


def _is_finite_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_array(field: Any) -> bool:
    return isinstance(field.dtype, tuple) or bool(field.dtype and np.dtype(field.dtype).shape)


def _length(where: str, field: Any) -> int | None:
    """Return the length of an array; None for one value."""
    shape = np.dtype(field.dtype or float).shape
    if len(shape) > 1:
        raise InvalidArgumentError(f"{where}: only arrays of one dimension are supported")
    return shape[0] if shape else None


def _variable(name: str, variable: Any, ordered: bool) -> dict[str, Any]:
    count = _length(f"variables.{name}", variable) if _is_array(variable) else None
    return _range(name, variable, ordered) | ({} if count is None else {"count": count})


def _range(name: str, variable: Any, ordered: bool) -> dict[str, Any]:
    if type(variable).__name__ == "ContextualVariable":  # gest-api 0.1 has no such class
        raise InvalidArgumentError(f"variables.{name}: contextual variables are not supported")
    if isinstance(variable, gest.DiscreteVariable):
        # A set has no lasting order, and a session can be resumed only with the same one.
        values = sorted(variable.values, key=lambda v: (0, v) if isinstance(v, Real) else (1, str(v)))
        if all(type(value) is int for value in values):
            steps = {high - low for low, high in pairwise(values)}
            if len(steps) == 1:  # as a range, the search knows which values are neighbours
                return {"low": values[0], "high": values[-1], "type": "int", "step": steps.pop()}
        return {"values" if ordered and all(map(_is_finite_number, values)) else "choices": values}
    low, high = variable.domain
    if variable.dtype is not None and np.dtype(variable.dtype).base.kind in "iu":
        return {"low": np.ceil(low), "high": np.floor(high), "type": "int"}
    return {"low": low, "high": high}


def _direction(name: str, objective: Any) -> str:
    if isinstance(objective, gest.MinimizeObjective | gest.MaximizeObjective):
        return "minimize" if isinstance(objective, gest.MinimizeObjective) else "maximize"
    raise InvalidArgumentError(
        f"objectives.{name}: expected MINIMIZE or MAXIMIZE, got {type(objective).__name__}"
        + ". To explore, give the keyword `sample`" * isinstance(objective, gest.ExploreObjective)
    )


def _limits(constraint: Any) -> dict[str, float]:
    # gest-api's one-sided limits exclude the limit itself, and ours include it.
    if isinstance(constraint, gest.LessThanConstraint):
        return {"max": math.nextafter(constraint.value, -math.inf)}
    if isinstance(constraint, gest.GreaterThanConstraint):
        return {"min": math.nextafter(constraint.value, math.inf)}
    return dict(zip(("min", "max"), constraint.range, strict=True))


def _observables(vocs: gest.VOCS) -> list[str]:
    """Return those that a session can keep: numbers, under names of their own."""
    taken = {"id", "status", *vocs.variables, *vocs.objectives, *vocs.constraints}
    return sorted(  # they may have come in a set
        name
        for name, field in vocs.observables.items()
        if name not in taken and not _is_array(field) and np.dtype(field.dtype or float).kind in "biuf"
    )


def _spec_of(vocs: gest.VOCS, keys: Mapping[str, Any]) -> SessionSpec:
    """Return the spec of a VOCS and the keywords.

    A VOCS alone keeps the columns that it has always had, since programs and stored sessions rely on them.
    """
    arrays = any(map(_is_array, [*vocs.variables.values(), *vocs.constraints.values()]))
    plain, keys = _FULL_SPEC_KEYWORDS.isdisjoint(keys) and not arrays, dict(keys)
    exploring = "sample" in keys
    explored = [
        n for n, goal in vocs.objectives.items() if exploring and isinstance(goal, gest.ExploreObjective)
    ]
    objectives = {
        name: _direction(name, goal) for name, goal in vocs.objectives.items() if name not in explored
    }
    extras, comparisons = keys.pop("variables", {}), keys.pop("constraints", {})
    if "objectives" in keys:
        raise InvalidArgumentError("objectives: these come from the VOCS, and are no keyword")
    for name, extra in extras.items():
        if (
            name not in vocs.variables
            or not isinstance(extra, Mapping)
            or set(extra) - {"when", "log", "step"}
        ):
            raise InvalidArgumentError(
                f"variables.{name}: the keyword only adds when, log or step to the VOCS"
            )
    for name in comparisons.keys() & vocs.constraints.keys():
        raise InvalidArgumentError(f"constraints.{name}: that name is in the VOCS too")

    derived = dict(keys.pop("derived", {}))
    formulas = [*derived.values(), *comparisons.values(), *(extra.get("when") for extra in extras.values())]
    set_by_run = {  # such a constant only declares the name
        key
        for table in ("cases", "fidelities")
        for name, entry in keys.get(table, {}).items()
        for key in (entry if isinstance(entry, Mapping) else [name])
    }
    for name, constant in vocs.constants.items():
        if (
            name not in set_by_run
            and _is_finite_number(constant.value)
            and any(name in text for text in formulas if isinstance(text, str))
        ):
            derived.setdefault(name, constant.value)
    # A limit on a measured objective has a column of its own, so that results can be given by position.
    doubled = {name for name in objectives if name not in derived and name not in vocs.variables}
    doubled |= set(vocs.variables if plain else ())
    observed = [] if plain else [name for name in (*explored, *_observables(vocs)) if name not in derived]
    curves = {
        name: _length(f"constraints.{name}", limit)
        for name, limit in vocs.constraints.items()
        if _is_array(limit) and name not in derived and name not in vocs.variables
    } | keys.pop("curves", {})
    return SessionSpec(
        variables={
            name: _variable(name, v, not plain) | extras.get(name, {}) for name, v in vocs.variables.items()
        },
        objectives=objectives,
        constraints={name + _LIMIT * (name in doubled): _limits(c) for name, c in vocs.constraints.items()}
        | comparisons,
        outputs=list(dict.fromkeys([*keys.pop("outputs", ()), *observed])),
        derived=derived,
        curves=curves,
        **keys,
    )


def _fingerprints(x: Floats, y: Floats) -> list[bytes]:
    rows = np.hstack([x, y]) + 0.0  # without -0
    return [row.tobytes() for row in np.where(np.isfinite(rows), rows, np.nan)]


def _key(layout: Layout, params: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(map(layout.arrays.flat(params, "x").get, layout.variables))


def _libensemble_fields() -> set[str] | None:
    """If libEnsemble is the caller, return the fields of the array into which it packs the points.

    It fails on any other key, and gest-api has no way to pass the fields to a generator.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__") == "libensemble.utils.runners":
            fields = getattr(frame.f_locals.get("self"), "specs", {}).get("out")
            return {field[0] for field in fields} if fields else None
    return None


def _unlisted(layout: Layout, fields: set[str]) -> set[str]:
    """Return the params for which libEnsemble has no field. Refuse to hide a run's case or level."""
    for table in condition_tables(layout.stated):
        if table.column not in fields and (table.by_name or not fields.issuperset(table.keys)):
            names = table.column if table.by_name else " and ".join(table.keys)
            raise InvalidArgumentError(
                f"{table.title}: libEnsemble would not pass on a run's {names}; list that in the `outputs` "
                "of GenSpecs and the `inputs` of SimSpecs"
            )
    return {*layout.stated.derived, *layout.variables[len(layout.designs.variables) :]} - fields


class Generator(gest_api.Generator):  # type: ignore[misc]
    """Suggests a session's candidates, and records their results.

    `client` is a `Client` or a function that returns one; by default all is in memory. A function is called
    at first use, so the generator can still be sent to another process. `name` and `spec` are keys of a
    spec, such as `seed` and `derived`; `constraints` and `variables` add to those of the VOCS. A session
    of the same name and spec is resumed.

    >>> from gest_api.vocs import VOCS
    >>> vocs = VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"})
    >>> generator = Generator(vocs, seed=1)
    >>> generator.ingest([point | {"f": point["x"] ** 2} for point in generator.suggest(4)])
    >>> generator.session.status().completed
    4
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
        self._suggested: set[int] = set()  # the ids of points that have no result yet
        super().__init__(vocs)

    def _validate_vocs(self, vocs: gest.VOCS) -> None:
        for name, field in vocs.objectives.items():
            if _is_array(field):
                raise InvalidArgumentError(f"objectives.{name}: an objective is one number, not an array")
        self._spec = _spec_of(vocs, self._keys)
        with_checked_options(self._spec)

    @property
    def session(self) -> Session:
        """The session behind the generator, with `front()`, `best()` and the rest.

        >>> from gest_api.vocs import VOCS
        >>> Generator(VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"}), name="beam").session
        <Session 'beam'>
        """
        if self._session is None:
            client = self._client if isinstance(self._client, Client) else self._client()
            self._session = client.create_session(self._spec)
        return self._session

    def __deepcopy__(self, memo: object) -> Generator:
        """Xopt copies the generator that it is given, but there is only one session."""
        return self

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return exactly `num_points` points, or raise ValueError. Without a number, one; none if done.

        >>> from gest_api.vocs import VOCS
        >>> vocs = VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"})
        >>> Generator(vocs, baseline={"x": 0.5}).suggest(1)
        [{'x': 0.5, '_id': 1}]
        """
        layout, fields = handle_of(self.session).layout, _libensemble_fields()
        unwanted = _unlisted(layout, fields) if fields else ()
        batch = self.session.ask(1 if num_points is None else num_points)
        if num_points is not None and len(batch) < num_points:
            self.session.release(batch.ids)
            raise InvalidArgumentError(
                f"num_points: the budget or the space has {len(batch)} left, and {num_points} were asked for"
                + (_TOO_FEW_FOR_LIBENSEMBLE if fields else "")
            )
        constants = {
            name: constant.value
            for name, constant in self.vocs.constants.items()
            if name not in layout.variables
        }
        self._suggested.update(batch.ids.tolist())
        return [
            {name: value for name, value in candidate.params.items() if name not in unwanted}
            | {**constants, "_id": candidate.id}
            for candidate in batch
        ]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Record results. None or NaN as an output marks a failure. Points from elsewhere have no `_id`.

        >>> from gest_api.vocs import VOCS
        >>> generator = Generator(VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"}))
        >>> generator.ingest([{"x": 0.25, "f": 3.0}, {"x": 0.75, "f": None}])
        >>> generator.session.history().status.tolist()
        ['completed', 'failed']
        """
        ids, told, unnamed = [], [], []
        for result in results:
            id_ = result.get("_id")
            if isinstance(id_, float):  # a data frame's column with gaps holds floats, and NaN in the gaps
                id_ = None if math.isnan(id_) else int(id_) if id_.is_integer() else id_
            if id_ is None:
                unnamed.append(self._row(result))
            else:
                ids.append(checks.whole(id_, "_id"))
                told.append(self._row(result))

        layout, foreign = handle_of(self.session).layout, []
        if unnamed:  # checked first, so that a call that raises has recorded nothing
            pending = {_key(layout, candidate.params): candidate.id for candidate in self.session.pending()}
            for row in unnamed if layout.scatter else ():  # a build may lie off the steps, or past a bound
                if (id_ := pending.get(_key(layout, row))) is not None:
                    ids.append(id_)
                    told.append(row)
            unnamed = [row for row in unnamed if not layout.scatter or _key(layout, row) not in pending]
        if unnamed:
            given, _ = arguments.designs(layout, unnamed)
            y, _ = arguments.outputs(layout, unnamed, None, range(1, len(unnamed) + 1), "row", complete=True)
            intake.require_conditions(Rows(layout, np.zeros(len(y), dtype=np.int64), given, y, {}))
            x = layout.space.checked(given)
            for row, column in np.argwhere(missing(y) & layout.columns.required(x))[:1].tolist():
                raise intake.lacking(f"row {row + 1}", layout.columns.measured[column])
            for place, params in enumerate(layout.space.all_params(x)):
                if (id_ := pending.get(_key(layout, params))) is None:
                    foreign.append(place)
                else:
                    ids.append(id_)
                    told.append(unnamed[place])
        if ids:
            self.session.tell(ids, told)
            self._suggested.difference_update(ids)
        if foreign:
            self._add_unknown(given[foreign], y[foreign])

    def _row(self, result: Mapping[str, Any]) -> dict[str, Any]:
        layout = handle_of(self.session).layout
        result = layout.arrays.flat(result, "result", {*layout.variables, *layout.outputs}.__contains__)
        row = {name: result[name] for name in layout.variables if name in result}
        for name, needed in zip(layout.columns.measured, layout.columns.needed, strict=True):
            theirs = name if name in self.vocs.output_names else name.removesuffix(_LIMIT)
            value = result.get(theirs)
            if not needed:  # an observable may be anything
                row[name] = value if isinstance(value, Real | np.bool_) else math.nan
            elif theirs in result or result.get("xopt_error") is True:  # Xopt's mark of an exception
                row[name] = math.nan if value is None else value
        return row

    def _add_unknown(self, x: Floats, y: Floats) -> None:
        """Add the results that the session lacks: tools send earlier ones again. Replicates count."""
        history = table_rows(self.session.history())
        needed = history.layout.columns.needed
        known = Counter(_fingerprints(history.layout.space.held(history.x), history.y[:, needed]))
        new, fingerprints = [], _fingerprints(history.layout.space.checked(x), y[:, needed])
        for row, fingerprint in enumerate(fingerprints):
            known[fingerprint] -= 1
            if known[fingerprint] < 0:
                new.append(row)
        if new:  # the request id is for two scripts that start at once
            digest = hashlib.sha256(b"".join(fingerprints)).hexdigest()
            request_id = f"ingest {history.layout.revision} {digest}"
            handle_of(self.session).add_rows(x[new], y[new], request_id=request_id)

    def finalize(self) -> None:
        """Give back the points that have no result, so that the next run starts with them.

        >>> from gest_api.vocs import VOCS
        >>> generator = Generator(VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"}))
        >>> unfinished = generator.suggest(2)
        >>> generator.finalize()
        >>> generator.suggest(2) == unfinished
        True
        """
        if self._suggested:
            self.session.release(sorted(self._suggested))
            self._suggested = set()
