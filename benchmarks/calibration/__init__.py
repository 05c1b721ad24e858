"""Curves: fitting constants to data, and limits on every entry."""
