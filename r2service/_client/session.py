"""One session, the same in-process and over gRPC."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, SupportsFloat, SupportsIndex

import numpy as np

from r2service._arrays import Ints
from r2service._connection import arguments
from r2service._connection.handle import Handle
from r2service._connection.result_types import Batch, PendingCandidate, Result, Table
from r2service._errors import InvalidArgumentError
from r2service._insight.answers import Explanation, Prediction
from r2service._sessions import checks, intake
from r2service._sessions.api import AskOptions, DesignUpdateReport, Receipt, Status, TellOptions, UpdateReport
from r2service._sessions.rows import Rows
from r2service._spec.condition_tables import has_conditions
from r2service._spec.files import SpecSource, load_spec
from r2service._spec.model import SessionSpec
from r2service._spec.validation import shown

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from numpy.typing import ArrayLike

    _Ids = SupportsIndex | SupportsFloat | Iterable[SupportsIndex | SupportsFloat]
    _Rows = ArrayLike | Mapping[str, Any] | Iterable[Mapping[str, Any]]
    _Notes = str | Iterable[str | None] | None
    _ByObjective = Mapping[str, float] | Sequence[float] | None


class Session:
    """One optimization. A `Client` makes it. Threads may share it.

    A call that returns is on disk; one that raises `InvalidArgumentError` has changed nothing.

    It follows an update from elsewhere, unless that changes which variables or outputs there are. Then it can
    still tell, but options and reading raise `StoreError`: get the session from the client again.

    >>> for candidate in session.ask(2):
    ...     receipt = session.tell(candidate.id, simulate(candidate.params))
    >>> session.status().completed
    2
    """

    def __init__(self, handle: Handle) -> None:
        self._handle = handle

    def __repr__(self) -> str:
        return f"<Session {self.name!r}>"

    @property
    def name(self) -> str:
        """The name in its spec."""
        return self._handle.name

    @property
    def spec(self) -> SessionSpec:
        """The spec as of this object's latest call, with its seed. `status()` has the present budget."""
        return self._handle.spec

    def ask(
        self,
        n: int = 1,
        *,
        lease_seconds: float | None = None,
        request_id: str | None = None,
        results: Mapping[int, Mapping[str, Any]] | tuple[Any, ...] | None = None,
    ) -> Batch:
        """Return up to `n` candidates, without waiting for any result.

        There are fewer only when the budget or a finite space has no more. A candidate that is neither told
        nor renewed within `lease_seconds` (by default the spec's) is offered again. AskOptions again with a
        `request_id` returns those of the first call's candidates that are still the caller's, so workers
        must never share one.

        `results` are told first, in the same call and commit, and the batch has their `receipt`. Give outputs
        by id, or a tuple of `tell`'s first arguments.

        >>> session.ask(2).ids.tolist()
        [4, 5]
        """
        options = AskOptions(
            checks.whole(n, "n"),
            checks.lease(lease_seconds),
            self._handle.link.worker,
            self._handle.request_id(request_id),
        )
        if isinstance(results, Mapping):
            results = list(results), list(results.values())
        if results is not None and not (isinstance(results, tuple) and len(results) in (2, 3)):
            raise InvalidArgumentError(
                f"results: expected outputs by id, or (ids, outputs), got {shown(results)}"
            )
        return self._handle.ask(
            options, None if results is None else self._checked(TellOptions(), None, *results)
        )

    def tell(
        self,
        ids: _Ids,
        objectives: _Rows,
        constraints: _Rows | None = None,
        *,
        note: _Notes = None,
        replace: bool = False,
        partial: bool = False,
    ) -> Receipt:
        """Record results: any subset, in any order.

        Give one id with a dict of outputs by name, or several ids with dicts or a data frame. If each
        objective and limited column is an output of its own, arrays (n, objectives) and (n, constraints)
        will do too. NaN or infinity in a needed output marks that candidate failed.

        An id's first result stands, unless `replace` corrects the outputs that are given. With `partial`,
        a candidate stays pending until all its needed outputs have come. `note` is a text to keep with each.

        >>> session.tell(session.ask(2).ids, [{"sag": 7.2}, {"sag": float("nan")}]).failed
        {5: 'sag is nan'}
        """
        options = self._handle.tell_options(replace, partial)
        return self._handle.send(self._checked(options, note, ids, objectives, constraints), options)

    def _checked(
        self, options: TellOptions, note: _Notes, ids: Any, objectives: Any, constraints: Any = None
    ) -> Rows:
        told, layout = checks.ids(ids), self._handle.layout
        names = [*layout.columns.measured, *layout.arrays.curves]
        one = not isinstance(ids, Iterable) or getattr(ids, "ndim", 1) == 0

        def rows_of(given: Any, field: str) -> Any:
            rows = arguments.rows_of([given] if one else given, field, names)
            if rows is not given:
                self._require_own_ids(arguments.other_ids(None if one else given, rows, told))
            return rows

        f = rows_of(objectives, "objectives")
        return self._handle.checked_results(
            told, f, None if constraints is None else rows_of(constraints, "constraints"), note, options
        )

    def _require_own_ids(self, pairs: list[tuple[int, int]]) -> None:
        """Refuse a row that names another candidate. Any other `id`, such as a job's, is ignored."""
        if not pairs:
            return
        status = self.status()
        for told, own in pairs:
            if 1 <= own <= max(told, status.completed + status.failed + status.pending + status.added):
                raise InvalidArgumentError(
                    f"ids: the row that is told as candidate {told} carries the id {own}; pass the rows' own "
                    "ids, in their order, or take the ids out of the rows"
                )

    def fail(self, id: SupportsIndex, reason: str, retry: bool = False, *, note: str | None = None) -> None:
        """Report that a candidate could not be evaluated. The search then avoids its region.

        With `retry` the design is not to blame, and is offered again, until it has been lost 3 times.

        >>> [candidate] = session.ask()
        >>> session.fail(candidate.id, "no mesh")
        >>> session.history()[-1].reason
        'no mesh'
        """
        self._handle.fail(checks.one_id(id), reason, bool(retry), note=note)

    def renew(self, ids: _Ids, *, lease_seconds: float | None = None) -> list[int]:
        """Extend leases from now, by default as long as before. Return the ids that are no longer held.

        >>> session.renew(session.ask(lease_seconds=60).ids)
        []
        """
        return self._handle.renew(ids, lease_seconds=lease_seconds)

    def release(self, ids: _Ids) -> None:
        """Give candidates back unevaluated. The next ask hands them out first.

        >>> [candidate] = session.ask()
        >>> session.release(candidate.id)
        >>> session.ask()[0] == candidate
        True
        """
        self._handle.release(ids)

    def add(
        self,
        x: _Rows,
        objectives: _Rows,
        constraints: _Rows | None = None,
        *,
        request_id: str | None = None,
        note: _Notes = None,
        keep_outside: bool = False,
    ) -> Ints:
        """Record results obtained elsewhere, and return their ids. They use no budget, and breed at once.

        `x` is (n, variables) or dicts by name; the outputs are as for `tell`. Adding again with a
        `request_id` changes nothing. With `keep_outside`, results that lie outside the space or lack outputs
        are kept too: they inform the models, and stay off the front.

        >>> session.add([{"height": 9}], [{"sag": 4.0}]).tolist()
        [4]
        """
        try:
            ids = self._add_given(x, objectives, constraints, note, keep_outside, request_id)
        except InvalidArgumentError:
            if not (ids := self._handle.added_before(request_id)):  # a repeat may no longer fit the spec
                raise
        return np.array(ids, dtype=np.int64)

    def _add_given(
        self,
        x: Any,
        objectives: Any,
        constraints: Any,
        note: _Notes,
        keep_outside: bool,
        request_id: str | None,
    ) -> list[int]:
        layout = self._handle.layout
        designs, names = (
            arguments.designs(layout, x, keep_outside),
            [*layout.columns.measured, *layout.arrays.curves],
        )
        f = arguments.rows_of(objectives, "objectives", names)
        c = None if constraints is None else arguments.rows_of(constraints, "constraints", names)
        layout = self._handle.layout_for(arguments.named_rows(f, c), layout)
        numbers = range(1, len(designs[0]) + 1)
        outputs = arguments.outputs(layout, f, c, numbers, "row", complete=not keep_outside)
        return self._handle.add_checked(
            layout, designs, outputs, intake.texts(len(numbers), note=note), keep_outside, request_id
        )

    def enqueue(self, x: _Rows) -> int:
        """Put designs next in line, in `add`'s forms of `x`, and return how many: known ones are skipped.

        They must be within bounds and on steps, but may break constraints. Each gets its id, and uses
        budget, when it is asked for.

        >>> session.enqueue([{"height": 2}, {"height": 3}])  # 2 has a result
        1
        """
        layout, request = self._handle.layout, self._handle.request_id()
        designs, _ = arguments.designs(layout, x)
        return self._handle.call(lambda api, ref: api.enqueue(ref, designs, request), layout)

    def verify(self, id: SupportsIndex, runs: int = 100) -> int:
        """Put `runs` random builds of a design next in line to measure its yield, and raise the budget.

        With cases, each build is run in all of them. Return how many runs that makes. The design's
        `Result.verified` counts them as their results come.

        >>> session.update(dict(session.spec, tolerances={"height": {"within": 0.1}})).revision
        2
        >>> session.verify(1, runs=20)
        20
        """
        id_, builds, handle = checks.one_id(id), checks.whole(runs, "runs", low=1), self._handle
        request = handle.request_id()
        return handle.link.call(lambda api: api.verify(handle.ref, id_, builds, request))

    def withdraw(self, ids: _Ids, reason: str, retry: bool = False) -> None:
        """Take wrong results out of the front and the models for good, without blaming their designs.

        With `retry`, the designs are put next in line, to be evaluated under new ids.

        >>> session.withdraw(2, "a broken mesh")
        >>> session.front().ids.tolist()
        [1, 3]
        """
        listed, text = checks.ids(ids), checks.reason(reason)
        self._handle.call(lambda api, ref: api.withdraw(ref, listed, text, bool(retry)))

    def update(self, spec: SpecSource, dry_run: bool = False) -> UpdateReport:
        """Change the spec, all but its name and seed, and report what becomes of the results.

        Nothing is deleted, so updating back restores the front. With `dry_run`, nothing changes.

        >>> session.update(spec | {"constraints": {"sag": {"max": 10}}}).front_after
        2
        """
        loaded, request = load_spec(spec), self._handle.request_id()
        report = self._handle.link.call(
            lambda api: api.update(self._handle.ref, loaded, bool(dry_run), request)
        )
        if not dry_run:
            self._handle.adopt(self._handle.call(lambda api, ref: api.get_session(ref, report.revision)))
        return DesignUpdateReport(**vars(report)) if has_conditions(loaded) else report

    def set_budget(self, n: int | None) -> None:
        """Change the number of evaluations. None removes the limit.

        >>> session.set_budget(2)
        >>> len(session.ask(5))
        2
        """
        budget = None if n is None else checks.whole(n, "budget", low=1)
        self._handle.call(lambda api, ref: api.set_budget(ref, budget))

    def status(self) -> Status:
        """Return the session's progress.

        >>> session.status().added
        3
        """
        return self._handle.status()

    def pending(self) -> list[PendingCandidate]:
        """Return the candidates that have no result yet, by id.

        >>> batch = session.ask(2)
        >>> [candidate.id for candidate in session.pending()]
        [4, 5]
        """
        return self._handle.pending()

    def history(self, *, design: SupportsIndex | None = None) -> Table:
        """Return every result, in order of arrival. A correction counts as a new arrival.

        With `design`, the id of a design or of any of its runs, return only the runs of that design.

        >>> [result.params["height"] for result in session.history()]
        [2, 4, 6]
        """
        return self._handle.history(
            design=0 if design is None else checks.whole(checks.one_id(design), "design", 1)
        )

    def designs(self) -> Table:
        """Return each design once, under the id of its first run, with what its runs say of it.

        With cases, that is its worst case in each objective and limit; under noise, estimates. If each run
        is a design of its own, this is the history.

        >>> session.designs().ids.tolist()
        [1, 2, 3]
        """
        return self._handle.table(lambda api, ref, token: api.designs(ref, token=token))

    def front(self, limit: int | None = None) -> Table:
        """Return the Pareto front: the feasible designs that no other dominates, by the first objective.

        With `limit`, return at most that many, spread over the front and including its extremes. The rows
        are those of `designs()`.

        >>> session.front(limit=2).objectives.tolist()
        [[4.0, 18.0], [12.0, 6.0]]
        """
        most = None if limit is None else checks.whole(limit, "limit", low=1)
        return self._handle.table(lambda api, ref, token: api.front(ref, most, token=token))

    def population(self) -> Table:
        """Return the algorithm's own population or archive.

        >>> sorted(session.population().ids.tolist())
        [1, 2, 3]
        """
        return self._handle.table(lambda api, ref, token: api.population(ref, token=token))

    def best(self, weights: _ByObjective = None, aspiration: _ByObjective = None) -> Result | None:
        """Suggest one compromise on the front; None while that is empty.

        It has the smallest weighted shortfall from `aspiration` in its worst objective, measured in shares
        of the front's range. A larger weight makes an objective matter more. Both go by name or in the
        spec's order; a weight not given is 1, and a level not given is the front's best value.

        >>> session.best().params["height"], session.best(weights={"sag": 10}).params["height"]
        (4, 6)
        """
        w = arguments.by_objective(self._handle.layout, weights, "weights")
        levels = arguments.by_objective(self._handle.layout, aspiration, "aspiration")
        compromise, _ = self._handle.best(w, levels)
        return next(iter(compromise), None)

    def predict(self, x: _Rows) -> Prediction:
        """Predict every output and derived value of designs, in `add`'s forms of `x`. It only reads.

        >>> session.predict([{"height": 5}]).mean["mass"].tolist()
        [10.0]
        """
        layout = self._handle.layout
        designs, _ = arguments.designs(layout, x)
        return self._handle.call(lambda api, ref: api.predict(ref, designs), layout)

    def explain(self) -> Explanation:
        """Say which variables matter for each output, how good the models are, and what to do next.

        >>> session.explain().importance["mass"]
        {'height': 1.0}
        """
        return self._handle.call(lambda api, ref: api.explain(ref))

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
        A sample with no objectives has no front, so its history is returned.

        >>> len(session.optimize(simulate, jobs=2, progress=False))
        9
        """
        from r2service._worker.optimize import optimize  # it brings rich, which is slow to import

        worker = self._handle.copy()  # it must not adopt an update made here, which `fn` may not serve
        optimize(worker, fn, executor, jobs, progress)
        self._handle.adopt(worker.layout)
        return self.front() if worker.layout.objectives else self.history()


def handle_of(session: Session) -> Handle:
    """Return the interface by which r2service's own packages use a session."""
    return session._handle
