from r2service._connection.handle import Handle as SessionCalls  # noqa: F401 TRANSITION
