import numpy as np
import pytest

import r2service


@pytest.fixture
def session_of():
    """Return a function that makes a session from the objectives, and constraints (<= 0), of its results."""
    with r2service.local() as client:

        def make(objectives, constraints=None, goals=None):
            objectives = np.asarray(objectives, dtype=float)
            goals = goals or ["minimize"] * objectives.shape[1]
            session = client.create_session(
                {
                    "name": f"s{len(client.sessions())}",
                    "algorithm": "mombi2",
                    "variables": {"x": {"low": 0, "high": 1}},
                    "objectives": {f"f{i}": goal for i, goal in enumerate(goals, 1)},
                    "constraints": {} if constraints is None else {"g": {"max": 0}},
                }
            )
            if len(objectives):
                x = np.linspace(0, 1, len(objectives))[:, None]
                session.add(x, objectives, None if constraints is None else np.c_[constraints])
            return session

        yield make
