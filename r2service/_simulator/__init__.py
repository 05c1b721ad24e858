"""Runs a user's program on candidates. docs/simulators.md describes what the user sees."""
