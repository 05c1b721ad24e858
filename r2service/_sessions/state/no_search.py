"""Stands in for the search of a session that has no objective, and so only runs what is in line."""

import numpy as np

from r2service._optimizers.base import State
from r2service._sessions.codec import RowCodec
from r2service._sessions.state.ledger import Ledger
from r2service._sessions.state.run_search import search_for
from r2service._sessions.state.search import POPULATION, Search
from r2service._storage.records import Block, Changes, Reader


def search_if_any(codec: RowCodec, ledger: Ledger) -> Search:
    return search_for(codec, ledger) if codec.layout.objectives else NoSearch(codec, ledger)


class NoSearch(Search):
    """It is always exhausted, so it is never asked for a design."""

    def __init__(self, codec: RowCodec, ledger: Ledger) -> None:
        self.codec, self._layout, self._ledger = codec, codec.layout.designs, ledger
        self._saved = False
        ledger.conditions, ledger.exhausted = codec.layout.conditions is not None, True

    def load(self, reader: Reader, arrays: State) -> None:  # type: ignore[override]
        self._saved = True

    def receive(self, block: Block) -> None:
        """No optimizer waits for results."""

    def learn(self, asking: int = 0, everything: bool = False) -> None:
        """No optimizer waits for results."""

    def save(self, changes: Changes) -> None:
        self._ledger.exhausted = True
        if not self._saved:
            changes.arrays[POPULATION], self._saved = np.empty(0, dtype=np.int64), True
