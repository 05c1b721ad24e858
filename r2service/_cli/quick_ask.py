"""Asks a server without loading numpy and pydantic, which take over half of `r2service ask`'s time.

It sends no client version, so the server refuses any spec with features that this module cannot show. After
that or any other error, the full client repeats the call under the same request id.
"""

import os
import socket
from collections.abc import Callable
from contextlib import closing
from typing import Any

from r2service import _limits
from r2service._cli.target import Target, read_token
from r2service._errors import Error
from r2service._rpc.channels import Channels, tls_credentials
from r2service._tables.writing import AskSheet
from r2service.v1 import optimizer_pb2 as pb


def ask_server(
    target: Target, name: str, count: int, lease: Callable[[bool], float | None], request_id: str
) -> AskSheet | None:
    """Return all the candidates that are wanted, or None. `lease` is told whether the spec has one."""
    if not name.isprintable() or count > _limits.BATCH:  # the wire may not be able to carry these
        return None
    credentials = tls_credentials(target.tls_ca, target.tls_cert, target.tls_key)
    addresses = (target.server or "").split(",")
    with closing(Channels(addresses, read_token(target.token_file), credentials)) as channels:
        try:
            session = channels.call("GetSession", pb.GetSessionRequest(session=name)).session
            request = pb.AskRequest(
                session=name,
                uid=session.uid,
                count=count,
                lease_seconds=lease(bool(session.spec.lease_seconds)),
                request_id=request_id,
                worker=f"{socket.gethostname()}:{os.getpid()}"[-_limits.NAME_LENGTH :],
            )
            reply = channels.call("Ask", request)
        except Error:
            return None
    if len(reply.candidates) < count or (reply.revision or 1) != (session.revision or 1):
        return None
    spec = session.spec
    entries = [
        (c.id, {v.name: _value(v, x) for v, x in zip(spec.variables, c.x, strict=True)}, dict[str, float]())
        for c in reply.candidates
    ]
    outputs = [output.name for output in (*spec.objectives, *spec.constraints)]
    return AskSheet([v.name for v in spec.variables], outputs, dict(spec.units), entries, reply.done, None)


def _value(variable: pb.Variable, x: float) -> Any:
    if variable.choices:
        [(_, value)] = variable.choices[int(x)].ListFields()
        return value
    return int(x) if variable.integer else x
