"""The `r2service` command."""
