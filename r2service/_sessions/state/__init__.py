"""The parts of a session, and how each is cached and saved. `live` puts them together."""
