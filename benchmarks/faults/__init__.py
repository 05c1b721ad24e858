"""Faults, caused on purpose on loopback, and what they must not do. See docs/faults.md."""
