"""What the page shows of the chosen design alone. It is too much to send for every design."""

import json
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from r2service._analysis.history import History
from r2service._web.curves_view import curves_view
from r2service._web.page_columns import View
from r2service._web.runs_view import runs_view

if TYPE_CHECKING:
    from r2service._sessions.verdicts.as_built import AsBuilt

_REPORT_BYTES = 2_000_000


class DetailView:
    """Each design's runs, yield and curves, at one moment of a session's history."""

    def __init__(self, history: History) -> None:
        self._history, self._layout = history, history.layout
        self.has_any = bool(self._layout.conditions or self._layout.arrays.lengths)

    @cached_property
    def _as_built(self) -> "AsBuilt":
        from r2service._sessions.verdicts.as_built import AsBuilt  # its models are slow to import

        assert self._history.cases is not None
        return AsBuilt(self._history.cases)

    def of(self, id_: int) -> View | None:
        """Return None if the page lists nothing under this id."""
        history, layout, view = self._history, self._layout, View()
        if id_ not in history.listed.ids:
            return None
        row = int(np.flatnonzero(history.table.ids == id_)[0])
        runs = history.runs_of(row)
        if layout.conditions and layout.conditions.tables:
            view["runs"] = runs_view(runs)
        if layout.scatter and row in history.judged:
            from r2service._web.yields_view import as_built_view

            view["asBuilt"] = as_built_view(history, self._as_built, row)
        if layout.arrays.lengths:
            view["curves"] = curves_view(runs)
        return view

    def for_report(self, results: View) -> dict[int, View | None]:
        """Return the details of the marked designs, and of as many others as a file can hold."""
        designs = results["designs"]
        ids = [designs["marked"], *(results["baseline"] or {"ids": []})["ids"], designs["knee"]]
        # With the bits of each place reversed, any start of this order is spread over the front.
        places = sorted(range(len(designs["ids"])), key=lambda place: f"{place:016b}"[::-1])
        ids += [designs["ids"][place] for place in places] + results["setAside"]["ids"]
        details, size = {}, 0
        for id_ in dict.fromkeys(filter(None, ids)) if self.has_any else ():
            if size > _REPORT_BYTES:
                break
            details[id_] = self.of(id_)
            size += len(json.dumps(details[id_]))
        return details
