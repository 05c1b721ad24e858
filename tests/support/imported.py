"""A benchmark run that records where r2service was imported from."""

from dataclasses import dataclass
from pathlib import Path

import r2service


@dataclass
class WhereFrom:
    path: Path

    def is_done(self):
        return False

    def measure(self):
        return r2service.__file__
