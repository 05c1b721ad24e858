"""What is legal in a spec, but seldom meant."""

from r2service._spec.warnings import warnings

__all__ = ["warnings"]
