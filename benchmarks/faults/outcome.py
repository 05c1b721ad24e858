"""What one check found."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Outcome:
    counts: Counter = field(default_factory=Counter)
    violations: list[str] = field(default_factory=list)

    def require(self, holds, violation):
        if not holds:
            self.violations.append(violation)
        return holds
