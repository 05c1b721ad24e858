"""A caller's side of a session, in-process or over gRPC. `_client` and `_worker` are built on it."""
