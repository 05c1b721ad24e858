"""One module a command, named after it, with a `command` attribute.

`--help` imports them all, so each imports numpy, gRPC and the rest inside its function.
"""
