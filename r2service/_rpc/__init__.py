"""gRPC, both ends: convert, call, map errors."""
