from r2service._connection.result_types import *  # noqa: F403 TRANSITION
