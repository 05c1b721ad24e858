"""Calls over plain HTTP, as a program in another language makes them."""

import json
from contextlib import closing
from http.client import HTTPConnection, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import urlsplit

PREFIX = "/r2service.v1.OptimizerService/"


class Reply(NamedTuple):
    status: int
    json: Any
    headers: Any


def _not_json(word):
    raise ValueError(f"{word} is not JSON")


def connection(url, tls=None):
    place = urlsplit(url).netloc
    return HTTPSConnection(place, timeout=120, context=tls) if tls else HTTPConnection(place, timeout=120)


def send(opened, method, body, headers=None, verb="POST"):
    """A dict is sent as JSON, text as UTF-8, and anything else as it is. A header of None is left out."""
    body = json.dumps(body) if isinstance(body, dict) else body
    headers = {"Content-Type": "application/json"} | (headers or {})
    opened.request(
        verb,
        method if method.startswith("/") else PREFIX + method,
        body.encode() if isinstance(body, str) else body,
        {name: value for name, value in headers.items() if value is not None},
    )
    response = opened.getresponse()
    return Reply(response.status, json.loads(response.read(), parse_constant=_not_json), response.headers)


def post(url, *arguments, tls=None, **keywords):
    with closing(connection(url, tls)) as opened:
        return send(opened, *arguments, **keywords)
