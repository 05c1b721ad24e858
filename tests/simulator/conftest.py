from contextlib import ExitStack, closing

import pytest

from tests.support.runs import Study


@pytest.fixture
def study(tmp_path):
    """Makes a `Study`, and ends what it has started."""
    with ExitStack() as stack:
        yield lambda *arguments, **keys: stack.enter_context(closing(Study(tmp_path, *arguments, **keys)))
