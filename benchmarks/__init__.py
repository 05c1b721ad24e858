"""Benchmarks. Each package is one command: `python -m benchmarks.NAME --help`."""
