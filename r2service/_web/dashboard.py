"""The live, read-only page and the data that it polls. Its routes are the page's own, and may change."""

import gzip
import hashlib
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from flask import Flask, Response, request

from r2service._client import Client
from r2service._errors import Error, InvalidArgumentError, NotFoundError
from r2service._web.columns import View
from r2service._web.insight import Profiler, insight_view
from r2service._web.pacing import Paced, Recent
from r2service._web.page import page, plotly_script
from r2service._web.views import Follower, as_json, progress_view, sessions_view

_JSON = "application/json"


class _Body(NamedTuple):
    """A reply that is compressed once, however many pages ask. They often come through a slow tunnel."""

    zipped: bytes
    version: str

    @classmethod
    def of(cls, data: bytes, version: str = "") -> "_Body":
        return cls(gzip.compress(data, compresslevel=1), version)

    def response(self, kind: str) -> Response:
        if not request.accept_encodings["gzip"]:
            return Response(gzip.decompress(self.zipped), mimetype=kind)
        return Response(self.zipped, mimetype=kind, headers={"Content-Encoding": "gzip"})


def _body(view: View | None) -> _Body | None:
    return None if view is None else _Body.of(as_json(view).encode(), view.get("version", ""))


def _watch(client: Client, name: str) -> dict[str, Paced[_Body]]:
    """Each part has a `Session` of its own, so that none takes up an update in the middle of another."""
    counted, followed, explained = (client.session(name) for _ in range(3))
    follower = Follower(followed)

    def insight() -> _Body:
        explained._refresh()
        view = insight_view(explained)
        version = hashlib.sha256(as_json(view).encode()).hexdigest()[:16]
        return _Body.of(as_json(view | {"version": version}).encode(), version)

    return {
        "progress": Paced(lambda: _body(progress_view(counted))),
        "results": Paced(lambda: _body(follower.changed_view())),
        "insight": Paced(insight),
    }


def _profile(client: Client, query: Mapping[str, str]) -> View:
    session = client.session(query.get("session", ""))
    layout = session._layout
    if query.get("revision") != str(layout.revision):
        raise InvalidArgumentError("The spec has been updated. Waiting for the page to follow.")
    try:
        x = np.array(query.get("x", "").split(","), dtype=np.float64)
        variables = [int(text) for text in query.get("along", "").split(",") if text]
    except ValueError:
        raise InvalidArgumentError("x and along: expected numbers, separated by commas") from None
    if len(x) != len(layout.variables) or not all(0 <= i < len(x) for i in variables):
        raise InvalidArgumentError(f"x and along: the session has {len(layout.variables)} variables")
    return Profiler(session, variables).around(x)


@cache
def _plotly() -> _Body:
    script = plotly_script().read_bytes()
    return _Body.of(script, hashlib.sha256(script).hexdigest())


def dashboard_app(client: Client) -> Flask:
    """Return the WSGI app that shows a client's sessions. `serving` guards it."""
    plotly_script()
    app, html = Flask(__name__, static_folder=None), page()
    listing = Paced(lambda: _body(sessions_view(client)))
    watched = Recent(lambda name: _watch(client, name))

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
        return listing.get().response(_JSON)

    # The name is in the query: browsers and proxies would rewrite a path that holds `/` or `..`.
    @app.get("/api/<any(progress, results, insight):part>")
    def session(part: str) -> Response:
        name = request.args.get("session", "")
        try:
            body = watched.get(name)[part].get()
        except NotFoundError:  # deleted, and perhaps created anew
            watched.drop(name)
            body = watched.get(name)[part].get()
        if body.version and body.version == request.args.get("have"):
            return Response(status=204)
        return body.response(_JSON)

    @app.get("/api/profile")
    def profile() -> Response:
        return _Body.of(as_json(_profile(client, request.args)).encode()).response(_JSON)

    @app.errorhandler(Error)
    def refused(error: Error) -> Response:
        status = 404 if isinstance(error, NotFoundError | InvalidArgumentError) else 503
        return Response(str(error), status, mimetype="text/plain")

    return app
