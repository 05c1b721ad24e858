"""Holds plans up, so that a test can do things while one is being made."""

import threading

from r2service._sessions.rules.planning import Plan
from tests.support.runs import until


class HeldPlans:
    """`sizes` has the number of designs in each plan since the gate was closed."""

    def __init__(self, monkeypatch):
        self._begun, self._released, self.sizes = threading.Event(), threading.Event(), []
        self._released.set()
        compute = Plan.compute

        def held(plan, *arguments, **keywords):
            self._begun.set()
            assert self._released.wait(120)
            compute(plan, *arguments, **keywords)
            self.sizes.append(len(plan._x))

        monkeypatch.setattr(Plan, "compute", held)

    @property
    def begun(self):
        return self._begun.is_set()

    def close_gate(self):
        """Hold the next plan until `release`."""
        self._begun.clear()
        self._released.clear()
        self.sizes.clear()

    def hold(self, threads, ask, *arguments, **keywords):
        """Start an ask, and return its future once its plan has begun."""
        self.close_gate()
        future = threads.submit(ask, *arguments, **keywords)
        until(lambda: self.begun or future.done())
        assert not future.done(), future.result()
        return future

    def release(self):
        self._released.set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release()
