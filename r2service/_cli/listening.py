"""What the commands that open a port share: options, the check of an address, and the log on stderr."""

from __future__ import annotations

import json
import logging
import os
from datetime import datetime, timezone
from typing import TYPE_CHECKING

from r2service._cli.target import setting

if TYPE_CHECKING:
    from r2service._access import Access, Address

LOOPBACK = "127.0.0.1"

no_auth = setting(
    "--no-auth", is_flag=True, help="Listen beyond loopback with no token or client certificates."
)
allow_host = setting(
    "--allow-host",
    metavar="NAME",
    multiple=True,
    help="Another name that HTTP requests use for this machine. Repeatable.",
)


def prepare_address(text: str, access: Access) -> Address:
    """Read an address to listen on, and refuse it now if it is unsafe or taken."""
    from r2service._access import Address

    address = Address.parse(text, LOOPBACK)
    access.require_safe(address)
    address.require_free()
    if access.token and not access.tls_cert and not address.is_loopback():
        logging.getLogger("r2service").warning(
            "%s has no TLS, so the token and all results cross the network in the clear", address
        )
    return address


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, timezone.utc).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(log_format: str) -> None:
    if log_format == "json":
        os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # gRPC's core writes lines of its own to stderr
    logging.captureWarnings(True)
    handler = logging.StreamHandler()
    handler.setFormatter(
        _JsonFormatter()
        if log_format == "json"
        else logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("r2service").setLevel(logging.INFO)
