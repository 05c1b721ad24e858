"""The Python stubs of proto/r2service/v1. `make stubs` writes them."""
