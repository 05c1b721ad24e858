"""The page as one file, which needs no server and no network."""

import os
from pathlib import Path

from r2service._client import Session
from r2service._errors import Error
from r2service._web.designs_view import DesignsView
from r2service._web.insight_view import WhatIf, insight_view
from r2service._web.page import page
from r2service._web.page_columns import View
from r2service._web.views import ResultsView, as_json, progress_view

_CSV_VALUES = 250_000


def _insight(session: Session, results: View) -> View | None:
    if not results["designs"]["ids"]:
        return None
    try:
        view = insight_view(session)
        if view["revision"] != results["revision"]:
            return {"error": "The spec was updated while this report was written. Write it again."}
        return view | WhatIf(session, view["variables"]).for_report(results)
    except Error as error:  # as from a server that is too old to have models; the rest is worth having
        return {"error": str(error)}


def _csv(designs: DesignsView, results: View) -> View | None:
    """Return the lines that the tables lack: of the marked design, and then of as many as a file can hold."""
    shown = results["designs"]
    if shown["csv"] is not None:
        return None
    layout, ids = designs.history.layout, [shown["marked"] or 0, *shown["ids"], *results["setAside"]["ids"]]
    ids += (results["baseline"] or {"ids": []})["ids"]
    return designs.csv(ids[: _CSV_VALUES // (layout.width + len(layout.columns.derived)) + 1])


def report_html(session: Session) -> str:
    view = ResultsView(session)
    results = view.if_changed()
    assert results is not None and view.designs is not None
    details = view.designs.details.for_report(results)
    insight = _insight(session, results)
    parts = {"progress": progress_view(session), "results": results, "details": details, "insight": insight}
    return page(as_json(parts | {"csv": _csv(view.designs, results)}))


def write_report(session: Session, path: str | os.PathLike[str]) -> None:
    """Write the session as it stands now."""
    Path(path).write_bytes(report_html(session).encode())
