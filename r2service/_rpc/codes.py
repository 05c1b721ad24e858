"""Errors as status codes, and back.

gRPC uses one code for several faults of a connection, and tells them apart only in its message. No other
module reads those messages.
"""

import grpc

from r2service import _errors

_CODES: dict[type[_errors.Error], grpc.StatusCode] = {
    _errors.InvalidArgumentError: grpc.StatusCode.INVALID_ARGUMENT,
    _errors.NotFoundError: grpc.StatusCode.NOT_FOUND,
    _errors.ConflictError: grpc.StatusCode.ALREADY_EXISTS,
    _errors.AuthenticationError: grpc.StatusCode.UNAUTHENTICATED,
    _errors.UnavailableError: grpc.StatusCode.UNAVAILABLE,
    _errors.StoreError: grpc.StatusCode.FAILED_PRECONDITION,
}
_ERRORS = {code: kind for kind, code in _CODES.items()}
_LONGEST = 1024  # bytes; with a few thousand, the client would see RESOURCE_EXHAUSTED and no message
_NOT_CONNECTED = "failed to connect"
# gRPC calls these unavailable, but no retry cures them.
_TLS_PROBLEMS = {
    "CERTIFICATE_VERIFY_FAILED": "the certificate of {} is not trusted",
    "Hostname Verification": "the certificate of {} is for another name",
    "is not in peer certificate": "the certificate of {} is for another name",
    "WRONG_VERSION_NUMBER": "{} does not use TLS",
}

SERVER_FAULT = "a fault in the server, whose log has the details; nothing was changed"


def to_status(error: _errors.Error) -> tuple[grpc.StatusCode, str]:
    text = str(error).encode(errors="replace")[:_LONGEST].decode(errors="ignore")
    return next(code for kind, code in _CODES.items() if isinstance(error, kind)), text


def to_error(code: grpc.StatusCode, text: str, address: str) -> _errors.Error:
    for sign, problem in _TLS_PROBLEMS.items():
        if code is grpc.StatusCode.UNAVAILABLE and text.startswith(_NOT_CONNECTED) and sign in text:
            return _errors.AuthenticationError(f"{problem.format(address)}: {text}")
    if code in _ERRORS and code is not grpc.StatusCode.UNAVAILABLE:
        return _ERRORS[code](text)
    if code is grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in text:
        return _errors.InvalidArgumentError(f"the call is too large: {text}")
    if code is grpc.StatusCode.UNIMPLEMENTED:
        return _errors.Error(f"{address} is not an r2service server, or is too old for this call")
    if text == SERVER_FAULT:
        return _errors.Error(f"{address}: {text}")
    # A broken connection can also show as CANCELLED, UNKNOWN or INTERNAL.
    return _errors.UnavailableError(f"{address} is unavailable: {text}")


def may_be_tls(text: str) -> bool:
    """Return whether a connection failed in a way that mismatched TLS settings would explain."""
    return text.startswith(_NOT_CONNECTED) and "refused" not in text
