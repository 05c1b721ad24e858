"""The live, read-only page and the data that it polls. Its routes are the page's own, and may change."""

import gzip
import hashlib
from functools import cache
from typing import NamedTuple

from flask import Flask, Response, request

from r2service._client import Client
from r2service._client.session import Session
from r2service._errors import Error, InvalidArgumentError, NotFoundError
from r2service._web.pacing import Paced, Recent
from r2service._web.page import page, plotly_script
from r2service._web.views import Follower, View, as_json, progress_view, sessions_view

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


def _watch(session: Session) -> dict[str, Paced[_Body]]:
    follower = Follower(session)
    return {
        "progress": Paced(lambda: _body(progress_view(session))),
        "results": Paced(lambda: _body(follower.changed_view())),
    }


@cache
def _plotly() -> _Body:
    script = plotly_script().read_bytes()
    return _Body.of(script, hashlib.sha256(script).hexdigest())


def dashboard_app(client: Client) -> Flask:
    """Return the WSGI app that shows a client's sessions. `serving` guards it."""
    plotly_script()
    app, html = Flask(__name__, static_folder=None), page()
    listing = Paced(lambda: _body(sessions_view(client)))
    watched = Recent(lambda name: _watch(client.session(name)))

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
    @app.get("/api/<any(progress, results):part>")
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

    @app.errorhandler(Error)
    def refused(error: Error) -> Response:
        status = 404 if isinstance(error, NotFoundError | InvalidArgumentError) else 503
        return Response(str(error), status, mimetype="text/plain")

    return app
