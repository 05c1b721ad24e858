"""A session in memory, and the rules by which calls change it.

Each call checks all that it was given before it changes anything. It then changes this object and notes the
same in `changes`; if those are not committed, the object must be dropped.
"""

import json
import math
from collections.abc import Sequence

import numpy as np

from r2service import _limits
from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks
from r2service._sessions.api import Asked, Holder, Matrix, Receipt
from r2service._sessions.layout import Layout, from_bytes, row_bytes
from r2service._sessions.ledger import Ledger
from r2service._sessions.search import Search
from r2service._storage.records import Changes, Origin, Pending, Result
from r2service._storage.sql import Reader

_POLL_SECONDS = 1.0


class LiveSession:
    def __init__(self, layout: Layout, reader: Reader) -> None:
        self._layout = layout
        self._head = reader.head
        self._ledger = Ledger.load(reader.head.ledger)
        self.search = Search(layout, self._ledger)
        self.search.load(reader)
        self._pending = {candidate.id: candidate for candidate in reader.pending()}
        self._next_offer = -math.inf  # before this time no pending candidate can be offered again
        self.begin(reader, 0.0)

    def is_current(self, reader: Reader) -> bool:
        return self._head == reader.head

    def begin(self, reader: Reader, now: float) -> None:
        self._reader, self._now = reader, now
        self._revision = reader.head.revision + 1
        self.changes = Changes()
        self._ledger_changed = False

    def finish(self) -> Changes:
        """Return what to commit. Nothing if the call changed nothing."""
        changes, self.changes = self.changes, Changes()
        if changes or self._ledger_changed:
            self.search.save(changes)
            changes.ledger = self._ledger.dump()
            self._head = self._head._replace(revision=self._revision, ledger=changes.ledger)
        return changes

    def ask(self, count: int, lease_seconds: float | None, worker: str, request_id: str) -> Asked:
        lease_seconds = lease_seconds or self._layout.spec.lease_seconds
        if (earlier := self._earlier("ask", request_id)) is not None:
            held = [c for c in self._pending.values() if c.lease_id == earlier[0]]
            for candidate in filter(self._expired, held):
                self._put(self._renewed(candidate, None))
            return self._asked(held, count, held[0].lease_seconds if held else lease_seconds)

        ledger = self._ledger
        due = [c for c in self._pending.values() if self._offered(c)] if self._now >= self._next_offer else []
        again = [c for c in due if not self._worn_out(c)][:count]
        new = 0 if ledger.exhausted else count - len(again)
        if ledger.budget is not None:
            new = min(new, ledger.budget - ledger.used)
        if size := self._layout.space.size:
            new = min(new, size - ledger.points)
        checks.batch_size(len(again) + new, len(self._layout.variables), "count")
        if ledger.pending + new > _limits.PENDING:
            raise InvalidArgumentError(
                f"count: a session has at most {_limits.PENDING:,} pending candidates; it has "
                f"{ledger.pending:,}, and {new:,} more were asked for. Tell or fail some first"
            )

        for candidate in filter(self._worn_out, due):
            reason = f"abandoned: lost {_limits.ATTEMPTS} times, the last when its lease ran out"
            self._record_failure(candidate, reason, Origin.ABANDONED)
        lease = (
            self._revision,
            worker,
            self._now,
            lease_seconds,
            lease_seconds and self._now + lease_seconds,
        )
        handed = [Pending(c.id, *lease, c.losses + self._expired(c), c.x) for c in again]
        if new:
            x = self.search.propose(
                new, lambda: [c.x for c in self._pending.values()], self._reader, self.changes
            )
            handed += [Pending(i, *lease, 0, row) for i, row in enumerate(row_bytes(x), ledger.last_id + 1)]
            ledger.last_id += len(x)
            ledger.pending += len(x)
            self._ledger_changed = True  # even if the space turned out to be used up
        if handed:
            self._remember("ask", request_id, [self._revision])
        for candidate in handed:
            self._put(candidate)
        if self._now >= self._next_offer:
            self._next_offer = min(map(_offer_time, self._pending.values()), default=math.inf)
        return self._asked(handed, count, lease_seconds)

    def _asked(self, handed: list[Pending], count: int, lease_seconds: float | None) -> Asked:
        done = self._ledger.done
        wait = min(max(self._next_offer - self._now, 0.01), _POLL_SECONDS)
        return Asked(
            ids=[candidate.id for candidate in handed],
            x=from_bytes([candidate.x for candidate in handed], len(self._layout.variables)),
            lease_id=handed[0].lease_id if handed else 0,
            lease_seconds=lease_seconds,
            done=done,
            retry_after=wait if len(handed) < count and not done else None,
        )

    def tell(self, ids: Sequence[int], objectives: Matrix, constraints: Matrix) -> Receipt:
        checks.batch_size(len(ids), len(self._layout.objectives) + len(self._layout.constraints), "results")
        self._require_issued(ids)
        outputs = self._outputs(objectives, constraints, ids, "candidate")
        late = self._ledger.abandoned and any(id_ not in self._pending for id_ in ids)
        abandoned = self._reader.abandoned() if late else {}
        repeated, rows, points = [], [], []
        for row, id_ in enumerate(ids):
            if id_ in self._pending:
                points.append(self._take(id_).x)
            elif result := abandoned.pop(id_, None):
                points.append(result.values[: 8 * len(self._layout.variables)])
                self.changes.replaced.append(result.sequence)
                self._ledger.abandoned -= 1
                self._ledger.failed -= 1
            else:
                repeated.append(id_)
                continue
            rows.append(row)
        failed = self._record([ids[row] for row in rows], points, outputs[rows], Origin.TOLD)
        self._ledger.failed += len(failed)
        self._ledger.completed += len(rows) - len(failed)
        return Receipt(repeated, failed)

    def fail(self, id_: int, reason: str, retry: bool, holder: Holder) -> None:
        self._require_issued([id_])
        if self._earlier("fail", holder.request_id) is not None or id_ not in self._pending:
            return
        candidate = self._pending[id_]
        if retry and not _held(candidate, holder.lease_id):
            return
        if retry and candidate.losses + 1 < _limits.ATTEMPTS:
            self._put(candidate._replace(lease_id=0, expires_at=None, losses=candidate.losses + 1))
            self._remember("fail", holder.request_id, [])
        else:
            self._record_failure(candidate, reason, Origin.TOLD)

    def renew(self, ids: Sequence[int], lease_seconds: float | None, lease_id: int) -> list[int]:
        """Return the ids that the caller no longer holds."""
        held = self._held_among(ids, lease_id)
        for candidate in held.values():
            if lease_seconds or candidate.lease_seconds:
                self._put(self._renewed(candidate, lease_seconds))
        return [id_ for id_ in ids if id_ not in held]

    def release(self, ids: Sequence[int], holder: Holder) -> None:
        held = self._held_among(ids, holder.lease_id)
        if self._earlier("release", holder.request_id) is None and held:
            for candidate in held.values():
                self._put(candidate._replace(lease_id=0, expires_at=None))
            self._remember("release", holder.request_id, [])

    def add(self, x: Matrix, objectives: Matrix, constraints: Matrix, request_id: str) -> list[int]:
        layout, ledger = self._layout, self._ledger
        numbers = range(1, len(x) + 1)
        checks.batch_size(len(x), layout.width, "x")
        points = layout.space.checked(checks.matrix(x, "x", layout.variables, numbers, "row"))
        outputs = self._outputs(objectives, constraints, numbers, "row")
        if (earlier := self._earlier("add", request_id)) is not None:
            return list(range(*earlier))
        ids = range(ledger.last_id + 1, ledger.last_id + 1 + len(points))
        if ids:
            self._record(ids, row_bytes(points), outputs, Origin.ADDED)
            self.search.note_points(points, self._reader, self.changes, len(points))
            self._remember("add", request_id, [ids.start, ids.stop])
            ledger.last_id += len(ids)
            ledger.added += len(ids)
        return list(ids)

    def set_budget(self, budget: int | None) -> None:
        ledger = self._ledger
        if budget is not None and budget < ledger.used:
            raise InvalidArgumentError(
                f"budget: expected at least the {ledger.used} evaluations that are finished or pending, "
                f"got {budget}"
            )
        if budget != ledger.budget:
            ledger.budget = budget
            self._ledger_changed = True

    def _earlier(self, call: str, request_id: str) -> list[int] | None:
        reply = self._reader.reply(f"{call} {request_id}") if request_id else None
        return None if reply is None else list(json.loads(reply))

    def _remember(self, call: str, request_id: str, reply: list[int]) -> None:
        if request_id:
            self.changes.replies.append((f"{call} {request_id}", self._revision, json.dumps(reply)))

    def _require_issued(self, ids: Sequence[int]) -> None:
        last = self._ledger.last_id
        for id_ in ids:
            if not 1 <= id_ <= last:
                issued = f"ids so far run from 1 to {last}" if last else "none has been asked for yet"
                raise InvalidArgumentError(f"id: there is no candidate {id_}; {issued}")

    def _held_among(self, ids: Sequence[int], lease_id: int) -> dict[int, Pending]:
        self._require_issued(ids)
        return {i: self._pending[i] for i in ids if i in self._pending and _held(self._pending[i], lease_id)}

    def _expired(self, candidate: Pending) -> bool:
        return candidate.expires_at is not None and candidate.expires_at <= self._now

    def _offered(self, candidate: Pending) -> bool:
        return _offer_time(candidate) <= self._now

    def _worn_out(self, candidate: Pending) -> bool:
        return self._expired(candidate) and candidate.losses + 1 >= _limits.ATTEMPTS

    def _renewed(self, candidate: Pending, lease_seconds: float | None) -> Pending:
        seconds = lease_seconds or candidate.lease_seconds
        return candidate._replace(lease_seconds=seconds, expires_at=seconds and self._now + seconds)

    def _put(self, candidate: Pending) -> None:
        self._pending[candidate.id] = self.changes.pending[candidate.id] = candidate
        self._next_offer = min(self._next_offer, _offer_time(candidate))

    def _take(self, id_: int) -> Pending:
        self.changes.pending[id_] = None
        self._ledger.pending -= 1
        return self._pending.pop(id_)

    def _outputs(self, objectives: Matrix, constraints: Matrix, owners: Sequence[int], owner: str) -> Floats:
        return np.concatenate(
            [
                checks.matrix(objectives, "objectives", self._layout.objectives, owners, owner),
                checks.matrix(constraints, "constraints", self._layout.constraints, owners, owner),
            ],
            axis=1,
        )

    def _record(
        self, ids: Sequence[int], points: list[bytes], outputs: Floats, origin: Origin
    ) -> dict[int, str]:
        """Append results, and return the reasons of those that failed."""
        layout = self._layout
        finite = np.isfinite(outputs)
        sound = finite.all(axis=1)
        names = layout.objectives + layout.constraints
        failed = {
            ids[row]: checks.reason(
                ", ".join(f"{names[i]} is {outputs[row, i]}" for i in np.flatnonzero(~finite[row]))
            )
            for row in np.flatnonzero(~sound).tolist()
        }
        for id_, point, values in zip(ids, points, row_bytes(outputs), strict=True):
            self._append(id_, origin, failed.get(id_), point + values)
        if layout.constraints:
            g = layout.goals.g(outputs[sound, len(layout.objectives) :])
            self._ledger.note_feasibility([id_ for id_ in ids if id_ not in failed], g)
        else:
            self._ledger.feasible += len(ids) - len(failed)
        return failed

    def _record_failure(self, candidate: Pending, reason: str, origin: Origin) -> None:
        [unknown] = row_bytes(np.full((1, self._layout.width - len(self._layout.variables)), np.nan))
        self._append(candidate.id, origin, reason, self._take(candidate.id).x + unknown)
        self._ledger.failed += 1
        self._ledger.abandoned += origin == Origin.ABANDONED

    def _append(self, id_: int, origin: Origin, reason: str | None, values: bytes) -> None:
        self._ledger.last_sequence += 1
        result = Result(self._ledger.last_sequence, id_, origin.value, self._now, reason, values)
        self.changes.results.append(result)
        if origin is not Origin.ABANDONED:
            self.search.waiting.append(result)


def _held(candidate: Pending, lease_id: int) -> bool:
    return candidate.lease_id != 0 and lease_id in (0, candidate.lease_id)


def _offer_time(candidate: Pending) -> float:
    """When an ask may hand this candidate out again."""
    if not candidate.lease_id:
        return -math.inf
    return math.inf if candidate.expires_at is None else candidate.expires_at
