from r2service._cli.listening import start_logging

__all__ = ["start_logging"]
