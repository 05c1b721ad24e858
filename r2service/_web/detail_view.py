"""What the page shows of the chosen design alone. It is too much to send for every design."""

import json

import numpy as np

from r2service._analysis.history import History
from r2service._web.page_columns import View
from r2service._web.runs_view import runs_view

_REPORT_BYTES = 2_000_000


def has_details(history: History) -> bool:
    return history.cases is not None


def detail_view(history: History, id_: int) -> View | None:
    """Return None if there is no result with this id."""
    rows = np.flatnonzero(history.table.ids == id_)
    if not len(rows) or not has_details(history):
        return None
    return runs_view(history.runs_of(rows[0]))


def details_for_report(history: History, results: View) -> dict[int, View | None]:
    """Return the details of the marked designs, and of as many others as a file can hold."""
    designs = results["designs"]
    ids = [designs["marked"], *(results["baseline"] or {"ids": []})["ids"], designs["knee"]]
    # With the bits of each place reversed, any start of this order is spread evenly over the front.
    places = sorted(range(len(designs["ids"])), key=lambda place: f"{place:016b}"[::-1])
    ids += [designs["ids"][place] for place in places] + results["setAside"]["ids"]
    details, size = {}, 0
    for id_ in dict.fromkeys(filter(None, ids)) if has_details(history) else ():
        if size > _REPORT_BYTES:
            break
        details[id_] = detail_view(history, id_)
        size += len(json.dumps(details[id_]))
    return details
