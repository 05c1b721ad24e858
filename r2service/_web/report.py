"""The page as one file, which needs no server and no network."""

import os
from pathlib import Path

from r2service._client.session import Session
from r2service._web.page import page
from r2service._web.views import Follower, as_json, progress_view


def report_html(session: Session) -> str:
    results = Follower(session).changed_view()
    return page(as_json({"progress": progress_view(session), "results": results}))


def write_report(session: Session, path: str | os.PathLike[str]) -> None:
    """Write the session as it stands now."""
    Path(path).write_bytes(report_html(session).encode())
