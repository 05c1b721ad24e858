"""The live, read-only page and the data that it polls. Its routes are the page's own, and may change."""

import gzip
import hashlib
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from flask import Flask, Response, request

from r2service._client import Client, handle_of
from r2service._errors import Error, InvalidArgumentError, NotFoundError
from r2service._sessions.layout import Layout
from r2service._web.insight_view import WhatIf, insight_view
from r2service._web.pacing import ExpiringCache, Paced
from r2service._web.page import page, plotly_script
from r2service._web.page_columns import View
from r2service._web.views import ResultsView, as_json, progress_view, sessions_view

_JSON = "application/json"
_HUNG_SECONDS = 3.0  # counts that take longer to read mean that the store or its server hangs


class _Reply(NamedTuple):
    """A reply that is compressed once, however many pages ask. They often come through a slow tunnel."""

    zipped: bytes
    version: str

    @classmethod
    def of(cls, data: bytes, version: str = "") -> "_Reply":
        return cls(gzip.compress(data, compresslevel=1), version)

    def response(self, kind: str) -> Response:
        if not request.accept_encodings["gzip"]:
            return Response(gzip.decompress(self.zipped), mimetype=kind)
        return Response(self.zipped, mimetype=kind, headers={"Content-Encoding": "gzip"})


def _reply(view: View | None) -> _Reply | None:
    return None if view is None else _Reply.of(as_json(view).encode(), view.get("version", ""))


class _Watched:
    """The parts of one session's page.

    Each has a `Session` of its own, so that one part's refresh does not change the spec under another.
    """

    def __init__(self, client: Client, name: str) -> None:
        for_progress, for_results, for_insight = (client.session(name) for _ in range(3))
        results = self.results = ResultsView(for_results)

        def insight() -> _Reply:
            handle_of(for_insight).refresh()
            view = insight_view(for_insight)
            version = hashlib.sha256(as_json(view).encode()).hexdigest()[:16]
            return _Reply.of(as_json(view | {"version": version}).encode(), version)

        self.parts: dict[str, Callable[[], _Reply]] = {
            "progress": partial(
                Paced(lambda: _reply(progress_view(for_progress))).get_current, _HUNG_SECONDS
            ),
            "results": Paced(lambda: _reply(results.if_changed())).get,
            "insight": Paced(insight).get,
        }


def _require_revision(layout: Layout, query: Mapping[str, str]) -> None:
    if query.get("revision") != str(layout.revision):
        raise InvalidArgumentError("The spec has been updated. Waiting for the page to follow.")


def _profile(client: Client, query: Mapping[str, str]) -> View:
    session = client.session(query.get("session", ""))
    layout = handle_of(session).layout.designs
    _require_revision(layout, query)
    try:
        x = np.array(query.get("x", "").split(","), dtype=np.float64)
        variables = [int(text) for text in query.get("along", "").split(",") if text]
    except ValueError:
        raise InvalidArgumentError("x and along: expected numbers, separated by commas") from None
    if len(x) != len(layout.variables) or not all(0 <= i < len(x) for i in variables):
        raise InvalidArgumentError(f"x and along: the session has {len(layout.variables)} variables")
    return WhatIf(session, variables).around(x)


@cache
def _plotly() -> _Reply:
    script = plotly_script().read_bytes()
    return _Reply.of(script, hashlib.sha256(script).hexdigest())


def dashboard_app(client: Client) -> Flask:
    """Return the WSGI app that shows a client's sessions. `serving` guards it."""
    plotly_script()  # fail now if it is missing, and not at the first request
    app, html = Flask(__name__, static_folder=None), page()
    listing = Paced(lambda: _reply(sessions_view(client)))
    watched = ExpiringCache(partial(_Watched, client))

    @app.get("/")
    def index() -> str:
        return html

    @app.get("/plotly.js")
    def plotly() -> Response:
        response = _plotly().response("text/javascript")
        response.set_etag(_plotly().version, weak=True)
        response.headers["Cache-Control"] = "private, no-cache"
        response.make_conditional(request)
        return response

    @app.get("/api/sessions")
    def sessions() -> Response:
        return listing.get_current(_HUNG_SECONDS).response(_JSON)

    # The name is in the query: browsers and proxies would rewrite a path that holds `/` or `..`.
    @app.get("/api/<any(progress, results, insight):part>")
    def session(part: str) -> Response:
        name = request.args.get("session", "")
        try:
            body = watched.get(name).parts[part]()
        except NotFoundError:  # deleted, and perhaps created anew
            watched.drop(name)
            body = watched.get(name).parts[part]()
        if body.version and body.version == request.args.get("have"):
            return Response(status=204)
        return body.response(_JSON)

    @app.get("/api/<any(design, detail, csv):part>")
    def design(part: str) -> Response:
        session = watched.get(request.args.get("session", ""))
        if session.results.designs is None:
            session.parts["results"]()
        designs = session.results.designs
        assert designs is not None
        _require_revision(designs.history.layout, request.args)
        if part == "csv":
            ids = request.args.get("ids", "").split(",")
            view: View | None = designs.csv([int(id_) for id_ in ids if id_.isdecimal() and len(id_) < 16])
        else:
            view = (designs.by_id if part == "design" else designs.details.of)(request.args.get("id", 0, int))
        return _Reply.of(as_json(view).encode()).response(_JSON)

    @app.get("/api/profile")
    def profile() -> Response:
        return _Reply.of(as_json(_profile(client, request.args)).encode()).response(_JSON)

    @app.errorhandler(Error)
    def refused(error: Error) -> Response:
        status = 404 if isinstance(error, NotFoundError | InvalidArgumentError) else 503
        return Response(str(error), status, mimetype="text/plain")

    return app
