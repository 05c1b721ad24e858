from r2service._connection.arguments import *  # noqa: F403 TRANSITION
