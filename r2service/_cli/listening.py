"""What the commands that open a port share."""

from __future__ import annotations

import logging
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
