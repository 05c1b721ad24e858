"""Seeded runs that a refactoring must not change, bit for bit."""

import warnings

import pytest

from tests.golden.record import recorded, recorded_commit, run_at
from tests.golden.runs import RUNS


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_what_was_recorded(name):
    found = RUNS[name]()
    if found != recorded(name):
        # Another processor or numpy may round differently. Then the recorded code, run here, is the judge.
        warnings.warn(f"{name} differs from its record, so the recorded commit is run", stacklevel=1)
        assert found == run_at(recorded_commit(), name), "if intended: python -m tests.golden.record"
