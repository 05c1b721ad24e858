"""A fleet of simulated workers in one thread. An evaluation is a sleep, so they cost little CPU."""

import asyncio
import random
import time
from collections import Counter, defaultdict
from contextlib import suppress

from benchmarks.fleet.transports import CallError

LEASE_SECONDS = 30.0  # a worker renews four times in a lease, as ours do
_RETRY_SECONDS = 1.0


class Fleet:
    """Workers start together. Each evaluates `rounds` candidates, one at a time.

    Once the last of them has started, nothing is left to wait for, and the run ends. The evaluations that
    are under way count with their whole length, and `results` has them too.
    """

    def __init__(self, session, evaluate, size, rounds, seconds):
        """`seconds` is the range of an evaluation's length."""
        self._session, self._evaluate, self._seconds = session, evaluate, seconds
        self.size, self._rounds = size, rounds
        self.starts = Counter()  # by design
        self.results = {}  # by id
        self.failures = Counter()  # by cause
        self.latencies = defaultdict(list)  # by method
        self.waiting = self.evaluating = 0.0

    @property
    def finished(self):
        return sum(self.starts.values()) >= self.size * self._rounds

    async def _call(self, connection, method, **request):
        start = time.monotonic()
        try:
            while True:
                try:
                    reply = await connection.call(method, {"session": self._session, **request})
                except CallError as error:
                    self.failures[f"{method}: {error}"] += 1
                    await asyncio.sleep(_RETRY_SECONDS)
                else:
                    return reply
        finally:  # also if the run ends first
            self.latencies[method].append(seconds := time.monotonic() - start)
            self.waiting += seconds * (method != "Renew")

    async def _renew(self, connection, id_, lease_id, seconds):
        """Renew until an evaluation of that length ends."""
        end = time.monotonic() + seconds
        while end - time.monotonic() > LEASE_SECONDS / 4:
            await asyncio.sleep(LEASE_SECONDS / 4)
            await self._call(connection, "Renew", ids=[id_], leaseId=lease_id)
        await asyncio.sleep(end - time.monotonic())

    async def _work(self, number, connection, over):
        rng = random.Random(number)
        for round_ in range(self._rounds):
            asking = {"count": 1, "leaseSeconds": LEASE_SECONDS, "requestId": f"{number} {round_}"}
            reply = await self._call(connection, "Ask", **asking)
            [candidate] = reply["candidates"]
            self.starts[tuple(candidate["x"])] += 1
            f = self.results[int(candidate["id"])] = self._evaluate(candidate["x"])
            self.evaluating += (seconds := rng.uniform(*self._seconds))
            if self.finished:
                over.set()
            await self._renew(connection, candidate["id"], reply["leaseId"], seconds)
            await self._call(connection, "Tell", results=[{"id": candidate["id"], "objectives": f}])

    async def run(self, connect, patience):
        """Give up after `patience` seconds."""
        over, connections = asyncio.Event(), [connect() for _ in range(self.size)]
        tasks = [asyncio.create_task(self._work(*pair, over)) for pair in enumerate(connections)]
        with suppress(asyncio.TimeoutError):
            await asyncio.wait_for(over.wait(), patience)
        for task in tasks:
            task.cancel()
        for ended in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(ended, Exception):
                raise ended
        await asyncio.gather(*(connection.close() for connection in connections))
