"""A session in memory, and the rules by which calls change it.

Each call checks all that it was given before it changes anything. It then changes this object, and `finish`
gives the same as changes for the store; if those are not committed, the object must be dropped.
"""

import json
from collections.abc import Sequence

import numpy as np

from r2service import _limits
from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions import checks
from r2service._sessions.api import Asked, Holder, Matrix, Receipt
from r2service._sessions.layout import Layout
from r2service._sessions.ledger import Ledger
from r2service._sessions.points import Points, Settled
from r2service._sessions.pool import Pool
from r2service._sessions.search import Search
from r2service._storage.records import BLOCK_ROWS, FLOAT, Block, Changes, Group, Head, Origin, Reader, damaged

_POLL_SECONDS = 1.0


class LiveSession:
    def __init__(self, layout: Layout, reader: Reader, settled: Settled) -> None:
        self._layout = layout
        self.head = reader.head
        self._ledger = ledger = Ledger.load(reader.head.ledger)
        self._search = Search(layout, ledger)
        self._search.load(reader)
        self._pool = Pool(reader.groups(), len(layout.variables))
        if len(self._pool.keys) != ledger.pending:
            raise damaged("some pending candidates are missing")
        self.points = Points(layout, settled, reader, ledger.last_sequence, self._pool.points())

    def begin(self, reader: Reader, now: float) -> None:
        self._reader, self._now = reader, now
        self._revision = self.head.revision + 1
        self._changes = Changes()
        self._pool.changes = self._changes.groups
        self._ledger_changed = False

    def learn(self) -> None:
        """Let the optimizer have this call's results, if it wants them. Added ones it must take."""
        if blocks := self._changes.blocks:
            self._search.learn(everything=blocks[-1].origin == Origin.ADDED)

    def finish(self) -> Changes:
        """Return what to commit. Nothing if the call changed nothing."""
        changes = self._changes
        if changes or self._ledger_changed:
            self.points.note(changes.blocks, changes)
            self._search.save(changes)
            self._ledger.pending = len(self._pool.keys)
            changes.ledger = self._ledger.dump()
            self.head = Head(self.head.key, self.head.uid, self._revision, changes.ledger)
        return changes

    def ask(self, count: int, lease_seconds: float | None, worker: str, request_id: str) -> Asked:
        ledger, pool = self._ledger, self._pool
        seconds = lease_seconds or self._layout.spec.lease_seconds
        if (earlier := self._earlier("ask", request_id)) is not None:
            held = [group for group in pool.groups.values() if group.lease_id == earlier[0]]
            for group in filter(self._expired, held):
                pool.put(self._renewed(group, None))
            return self._asked(held, count, held[0].lease_seconds if held else seconds)

        due = pool.due(self._now)
        again = sorted(id_ for group in due if not self._worn_out(group) for id_ in group.ids)[:count]
        new = self._room(count - len(again))
        checks.batch_size(len(again) + new, len(self._layout.variables), "count")

        for group in filter(self._worn_out, due):
            for id_ in group.ids:
                reason = f"abandoned: lost {_limits.ATTEMPTS} times, the last when its lease ran out"
                self._record_failure(id_, reason, Origin.ABANDONED)
        lease = (self._revision, worker, self._now, seconds, seconds and self._now + seconds)
        handed = [Group(g.ids, g.x, *lease, g.losses + self._expired(g)) for g in pool.take(again)]
        if new:
            x = self._search.propose(new, self.points, pool.points)
            self._ledger_changed = True  # even if the space turned out to be used up
            if len(x):
                handed.append(Group(self._new_ids(len(x)), x, *lease, 0))
        for group in handed:
            pool.put(group)
        if handed:
            self._remember("ask", request_id, [self._revision])
        ledger.pending = len(pool.keys)
        return self._asked(handed, count, seconds)

    def _room(self, wanted: int) -> int:
        """Return how many of the wanted new candidates the budget and the space allow."""
        ledger = self._ledger
        new = 0 if ledger.exhausted else wanted
        if ledger.budget is not None:
            new = min(new, ledger.budget - ledger.used)
        if size := self._layout.space.size:
            new = min(new, size - ledger.points)
        if new <= _limits.BATCH and ledger.pending + new > _limits.PENDING:
            raise InvalidArgumentError(
                f"count: a session has at most {_limits.PENDING:,} pending candidates; it has "
                f"{ledger.pending:,}, and {new:,} more were asked for. Tell or fail some first"
            )
        return new

    def _asked(self, handed: list[Group], count: int, lease_seconds: float | None) -> Asked:
        ids, x = self._pool.flattened(handed)
        done = self._ledger.done
        wait = None
        if len(ids) < count and not done:
            self._pool.due(self._now)  # brings `next_offer` up to date
            wait = min(max(self._pool.next_offer - self._now, 0.01), _POLL_SECONDS)
        return Asked(ids, x.copy(), handed[0].lease_id if handed else 0, lease_seconds, done, wait)

    def tell(self, ids: Sequence[int], objectives: Matrix, constraints: Matrix) -> Receipt:
        layout, ledger, pending = self._layout, self._ledger, self._pool.keys
        checks.batch_size(len(ids), layout.width - len(layout.variables), "results")
        self._require_issued(ids)
        outputs = self._outputs(objectives, constraints, ids, "candidate")
        repeated: list[int] = []
        late: dict[int, Block] = {}
        distinct = set(ids)
        if len(distinct) < len(ids) or not pending.keys() >= distinct:
            late = {id_: block for id_, block in self._abandoned().items() if id_ in distinct}
            rows: dict[int, int] = {}
            for row, id_ in enumerate(ids):
                if id_ in rows or not (id_ in pending or id_ in late):
                    repeated.append(id_)
                else:
                    rows[id_] = row
            ids, outputs = list(rows), outputs[list(rows.values())]

        known, x = self._pool.flattened(self._pool.take([id_ for id_ in ids if id_ not in late]))
        if late:
            known = known + list(late)
            x = np.concatenate([x, layout.matrix(list(late.values()))[:, layout.x_columns]])
            self._changes.replaced += [block.last for block in late.values()]
            ledger.abandoned -= len(late)
            ledger.failed -= len(late)
        if known != ids:
            places = {id_: row for row, id_ in enumerate(known)}
            x = x[[places[id_] for id_ in ids]]
        failed = self._record(ids, x, outputs, Origin.TOLD)
        ledger.failed += len(failed)
        ledger.completed += len(ids) - len(failed)
        return Receipt(repeated, failed)

    def _abandoned(self) -> dict[int, Block]:
        blocks = self._reader.abandoned() if self._ledger.abandoned else []
        return dict(zip(map(int, self._layout.matrix(blocks)[:, 0]), blocks, strict=True))

    def fail(self, id_: int, reason: str, retry: bool, holder: Holder) -> None:
        held = self._held([id_], holder.lease_id)
        group = self._pool.group_of(id_)
        if group is None or (retry and not held) or self._earlier("fail", holder.request_id) is not None:
            return
        if retry and group.losses + 1 < _limits.ATTEMPTS:
            self._give_back(held, losses=1)
            self._remember("fail", holder.request_id, [])
        else:
            self._record_failure(id_, reason, Origin.TOLD)

    def renew(self, ids: Sequence[int], lease_seconds: float | None, lease_id: int) -> list[int]:
        """Return the ids that the caller no longer holds."""
        held = self._held(ids, lease_id)
        for group in self._pool.take(held):
            self._pool.put(self._renewed(group, lease_seconds))
        kept = set(held)
        return [id_ for id_ in ids if id_ not in kept]

    def release(self, ids: Sequence[int], holder: Holder) -> None:
        held = self._held(ids, holder.lease_id)
        if held and self._earlier("release", holder.request_id) is None:
            self._give_back(held, losses=0)
            self._remember("release", holder.request_id, [])

    def add(self, x: Matrix, objectives: Matrix, constraints: Matrix, request_id: str) -> list[int]:
        layout, numbers = self._layout, range(1, len(x) + 1)
        checks.batch_size(len(x), layout.width, "x")
        points = layout.space.checked(checks.matrix(x, "x", layout.variables, numbers, "row"))
        outputs = self._outputs(objectives, constraints, numbers, "row")
        if (earlier := self._earlier("add", request_id)) is not None:
            return list(range(earlier[0], earlier[1] + 1))
        if ids := self._new_ids(len(points)):
            self._record(ids, points, outputs, Origin.ADDED)
            self._search.claim(points, len(points), self.points)
            self._remember("add", request_id, [ids[0], ids[-1]])
            self._ledger.added += len(ids)
        return ids

    def set_budget(self, budget: int | None) -> None:
        ledger = self._ledger
        if budget is not None and budget < ledger.used:
            raise InvalidArgumentError(
                f"budget: expected at least the {ledger.used} evaluations that are finished or pending, "
                f"got {budget}"
            )
        self._ledger_changed = budget != ledger.budget
        ledger.budget = budget

    def _earlier(self, call: str, request_id: str) -> list[int] | None:
        reply = self._reader.reply(f"{call} {request_id}") if request_id else None
        return None if reply is None else list(json.loads(reply))

    def _remember(self, call: str, request_id: str, reply: list[int]) -> None:
        if request_id:
            self._changes.replies.append((f"{call} {request_id}", self._revision, str(reply)))

    def _new_ids(self, count: int) -> list[int]:
        self._ledger.last_id += count
        return list(range(self._ledger.last_id - count + 1, self._ledger.last_id + 1))

    def _require_issued(self, ids: Sequence[int]) -> None:
        last = self._ledger.last_id
        for id_ in (min(ids), max(ids)) if ids else ():
            if not 1 <= id_ <= last:
                issued = f"ids so far run from 1 to {last}" if last else "none has been asked for yet"
                raise InvalidArgumentError(f"id: there is no candidate {id_}; {issued}")

    def _held(self, ids: Sequence[int], lease_id: int) -> list[int]:
        """Return those of the ids, once each, that are out under this lease; given 0, under any."""
        self._require_issued(ids)
        groups = {id_: self._pool.group_of(id_) for id_ in ids}
        return [id_ for id_, g in groups.items() if g and g.lease_id and lease_id in (0, g.lease_id)]

    def _expired(self, group: Group) -> bool:
        return group.expires_at is not None and group.expires_at <= self._now

    def _worn_out(self, group: Group) -> bool:
        return self._expired(group) and group.losses + 1 >= _limits.ATTEMPTS

    def _renewed(self, group: Group, lease_seconds: float | None) -> Group:
        seconds = lease_seconds or group.lease_seconds
        return group._replace(lease_seconds=seconds, expires_at=seconds and self._now + seconds)

    def _give_back(self, ids: list[int], losses: int) -> None:
        for group in self._pool.take(ids):
            self._pool.put(group._replace(lease_id=0, expires_at=None, losses=group.losses + losses))

    def _outputs(self, objectives: Matrix, constraints: Matrix, owners: Sequence[int], owner: str) -> Floats:
        f = checks.matrix(objectives, "objectives", self._layout.objectives, owners, owner)
        c = checks.matrix(constraints, "constraints", self._layout.constraints, owners, owner)
        return np.concatenate([f, c], axis=1) if c.size or not len(f) else f

    def _record(self, ids: Sequence[int], x: Floats, outputs: Floats, origin: Origin) -> dict[int, str]:
        """Append results, and return the reasons of those that failed, by id."""
        layout, reasons = self._layout, {}
        if not (finite := np.isfinite(outputs)).all():
            names = layout.objectives + layout.constraints
            for row in np.flatnonzero(~finite.all(axis=1)).tolist():
                faults = (f"{names[i]} is {outputs[row, i]}" for i in np.flatnonzero(~finite[row]))
                reasons[row] = checks.reason(", ".join(faults))
        self._append(ids, x, outputs, origin, reasons)
        if layout.constraints:
            sound = [row for row in range(len(ids)) if row not in reasons]
            excess = layout.goals.excess(outputs[sound, len(layout.objectives) :])
            self._ledger.note_feasibility([ids[row] for row in sound], excess)
        else:
            self._ledger.feasible += len(ids) - len(reasons)
        return {ids[row]: reason for row, reason in reasons.items()}

    def _record_failure(self, id_: int, reason: str, origin: Origin) -> None:
        [group] = self._pool.take([id_])
        unknown = np.full((1, self._layout.width - len(self._layout.variables)), np.nan)
        self._append([id_], group.x, unknown, origin, {0: reason})
        self._ledger.failed += 1
        self._ledger.abandoned += origin == Origin.ABANDONED

    def _append(
        self, ids: Sequence[int], x: Floats, outputs: Floats, origin: Origin, reasons: dict[int, str]
    ) -> None:
        rows = np.concatenate([np.array(ids, FLOAT)[:, None], x, outputs], axis=1, dtype=FLOAT)
        first = self._ledger.last_sequence + 1
        self._ledger.last_sequence += len(rows)
        for start in range(0, len(rows), BLOCK_ROWS):
            stop = min(start + BLOCK_ROWS, len(rows))
            failed = {first + r: reasons[r] for r in range(start, stop) if r in reasons} if reasons else {}
            block = Block(
                first + stop - 1, stop - start, origin, self._now, rows[start:stop].tobytes(), failed
            )
            self._changes.blocks.append(block)
            self._search.receive(block)
