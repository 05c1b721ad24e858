"""Moved to http_server."""

from r2service._web.http_server import serving

__all__ = ["serving"]
