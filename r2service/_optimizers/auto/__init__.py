"""The default optimizer. docs/auto.md says how it works, and why."""

from r2service._optimizers.auto.optimizer import Auto

__all__ = ["Auto"]
