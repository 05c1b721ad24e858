"""One session, the same in-process and over gRPC."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from operator import methodcaller
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from r2service import _limits
from r2service._arrays import Ints
from r2service._client import arguments
from r2service._client.link import Link, new_request_id
from r2service._client.tables import Batch, PendingCandidate, Result, Table
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks
from r2service._sessions.api import Api, Holder, Page, Receipt, Ref, Rows, Status
from r2service._sessions.layout import Layout
from r2service._spec.model import SessionSpec

_Ids = SupportsIndex | Iterable[SupportsIndex]
_Rows = ArrayLike | Mapping[str, Any] | Iterable[Mapping[str, Any]]
_ByObjective = Mapping[str, float] | Sequence[float] | None


class Session:
    """One optimization. A `Client` makes it. Threads may share it.

    A call that returns is on disk; one that raises `InvalidArgumentError` has changed nothing.
    """

    def __init__(self, link: Link, ref: Ref, spec: SessionSpec | None = None) -> None:
        self._link, self._ref, self._spec = link, ref, spec
        # Under which lease this object got each candidate, so that it never acts on a successor's.
        self._leases: OrderedDict[int, int] = OrderedDict()

    def __repr__(self) -> str:
        return f"<Session {self.name!r}>"

    @property
    def name(self) -> str:
        return self._ref.name

    @property
    def spec(self) -> SessionSpec:
        """The spec as it was created, with its seed. `status()` has the present budget."""
        return self._layout.spec

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._spec or self._link.call(lambda api: api.get_session(self._ref)).spec)

    def ask(self, n: int = 1, *, lease_seconds: float | None = None, request_id: str | None = None) -> Batch:
        """Return up to `n` candidates, without waiting for any result.

        There are fewer only when the budget or a finite space has no more. A candidate that is neither told
        nor renewed within `lease_seconds` (by default the spec's) is offered again. Asking again with a
        `request_id` returns those of the first call's candidates that are still the caller's.
        """
        count, seconds, request = checks.whole(n, "n"), checks.lease(lease_seconds), self._request(request_id)
        asked = self._link.call(lambda api: api.ask(self._ref, count, seconds, self._link.worker, request))
        self._leases.update(dict.fromkeys(asked.ids, asked.lease_id))
        while len(self._leases) > _limits.PENDING:  # others may be telling what this object asks for
            self._leases.popitem(last=False)
        return Batch(asked, self._layout)

    def tell(self, ids: _Ids, objectives: _Rows, constraints: _Rows | None = None) -> Receipt:
        """Record results: any subset, in any order.

        Give ids with arrays (n, objectives) and (n, constraints), or with dicts of outputs by name; or one
        id with one dict or row. NaN or infinity marks that candidate failed. An id's first result stands.
        """
        told = checks.ids(ids)
        given: Any = [objectives, constraints]
        if not isinstance(ids, Iterable):
            given = [None if row is None else [row] for row in given]
        f, c = arguments.outputs(self._layout, given[0], given[1], told, "candidate")
        receipt = self._link.call(lambda api: api.tell(self._ref, told, f, c))
        for id_ in told:
            self._leases.pop(id_, None)
        return receipt

    def fail(self, id: SupportsIndex, reason: str, retry: bool = False) -> None:
        """Report that a candidate could not be evaluated. The search then avoids its region.

        With `retry` the design is not to blame, and is offered again, until it has been lost 3 times.
        """
        id_, text = checks.whole(id, "id"), checks.reason(reason)
        holder = Holder(self._leases.get(id_, 0), self._request())
        self._link.call(lambda api: api.fail(self._ref, id_, text, bool(retry), holder))
        if not retry:
            self._leases.pop(id_, None)

    def renew(self, ids: _Ids, *, lease_seconds: float | None = None) -> list[int]:
        """Extend leases from now, by default as long as before. Return the ids that are no longer held."""
        seconds = checks.lease(lease_seconds)
        return [
            id_
            for lease_id, group in self._by_lease(ids)
            for id_ in self._link.call(methodcaller("renew", self._ref, group, seconds, lease_id))
        ]

    def release(self, ids: _Ids) -> None:
        """Give candidates back unevaluated. The next ask hands them out first."""
        for lease_id, group in self._by_lease(ids):
            self._link.call(methodcaller("release", self._ref, group, Holder(lease_id, self._request())))

    def _request(self, given: str | None = None) -> str:
        if given is not None:
            return checks.label(given, "request_id")
        return new_request_id() if self._link.repeats else ""

    def _by_lease(self, ids: _Ids) -> list[tuple[int, list[int]]]:
        groups: dict[int, list[int]] = {}
        for id_ in checks.ids(ids):
            groups.setdefault(self._leases.get(id_, 0), []).append(id_)
        return sorted(
            groups.items()
        )  # an unknown id is in the first group, and so is refused before any change

    def add(
        self, x: _Rows, objectives: _Rows, constraints: _Rows | None = None, *, request_id: str | None = None
    ) -> Ints:
        """Record results obtained elsewhere, and return their ids. They use no budget, and breed at once.

        `x` is (n, variables) or dicts by name; the outputs are as for `tell`. Adding again with a
        `request_id` changes nothing.
        """
        points, request = arguments.points(self._layout, x), self._request(request_id)
        f, c = arguments.outputs(self._layout, objectives, constraints, range(1, len(points) + 1), "row")
        return np.array(
            self._link.call(lambda api: api.add(self._ref, points, f, c, request)), dtype=np.int64
        )

    def set_budget(self, n: int | None) -> None:
        """Change the number of evaluations. None removes the limit."""
        budget = None if n is None else checks.whole(n, "budget", low=1)
        self._link.call(lambda api: api.set_budget(self._ref, budget))

    def status(self) -> Status:
        return self._link.call(lambda api: api.status(self._ref))

    def pending(self) -> list[PendingCandidate]:
        """Return the candidates that have no result yet, by id."""
        params = self._layout.space.params
        return [
            PendingCandidate(c.id, params(c.x), c.worker, c.asked_at, c.expires_at, c.released)
            for page in self._link.pages(lambda api, token: api.pending(self._ref, token=token))
            for c in page
        ]

    def history(self) -> Table:
        """Return every result, completed or failed, in order of arrival."""
        return self._history_after(0)

    def _history_after(self, sequence: int) -> Table:
        """Follow a session: pass the last of the previous table's `_sequence`."""
        return self._table(lambda api, token: api.history(self._ref, sequence, token=token))

    def front(self, limit: int | None = None) -> Table:
        """Return the feasible results that no other dominates, the best in the first objective first.

        With `limit`, return at most that many, spread over the front and including its extremes.
        """
        most = None if limit is None else checks.whole(limit, "limit", low=1)
        return self._table(lambda api, token: api.front(self._ref, most, token=token))

    def population(self) -> Table:
        """Return the algorithm's own population or archive."""
        while True:
            try:
                return self._table(lambda api, token: api.population(self._ref, token=token))
            except InvalidArgumentError as error:
                if "has changed" not in str(error):  # a generation passed between two pages
                    raise

    def _table(self, call: Callable[[Api, str], Page]) -> Table:
        pages = list(self._link.pages(call))
        return Table(Rows.join([rows for rows in pages if len(rows.ids)] or pages[:1]), self._layout)

    def best(self, weights: _ByObjective = None, aspiration: _ByObjective = None) -> Result | None:
        """Suggest one compromise on the front; None while that is empty.

        It has the smallest weighted shortfall from `aspiration` in its worst objective, measured in shares
        of the front's range. A larger weight makes an objective matter more. Both go by name or in the
        spec's order; a weight not given is 1, and a level not given is the front's best value.
        """
        w, levels = self._by_objective(weights, "weights"), self._by_objective(aspiration, "aspiration")
        table = Table(self._link.call(lambda api: api.best(self._ref, w, levels)), self._layout)
        return table[0] if len(table) else None

    def _by_objective(self, values: _ByObjective, field: str) -> dict[str, float]:
        names = self._layout.objectives
        if values is not None and not isinstance(values, Mapping):
            row = list(arguments.rows_of(values, field))
            if len(row) != len(names):
                raise InvalidArgumentError(
                    f"{field}: expected {len(names)} ({', '.join(names)}), got {len(row)}"
                )
            values = dict(zip(names, row, strict=True))
        return checks.by_objective(values or {}, field, names)

    def optimize(
        self,
        fn: Callable[[dict[str, Any]], Mapping[str, Any]],
        executor: Executor | None = None,
        jobs: int | None = None,
        *,
        progress: bool = True,
    ) -> Table:
        """Evaluate candidates with `fn(params) -> outputs` until the session is done, and return the front.

        Up to `jobs` run at once, on `executor` (by default as many as it has workers) or else on threads. A
        free slot is refilled at once, and leases are renewed. An exception from `fn` fails that candidate.
        """
        from r2service._client.optimize import optimize

        optimize(self, fn, executor, jobs, progress)
        return self.front()
