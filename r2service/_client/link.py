from r2service._connection.link import *  # noqa: F403 TRANSITION
