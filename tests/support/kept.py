"""The stores that tests/fixtures keeps."""

import gzip
import json
from pathlib import Path

from tests.fixtures.keep import FOLDER
from tests.support.servers import run_sql


def unpack(kept, store):
    """Unpack a kept store into `store`, and return what each of its sessions held."""

    def read(name):
        return gzip.decompress((FOLDER / kept / f"{name}.gz").read_bytes())

    if store.startswith("postgresql:"):
        run_sql(store, read("postgres.sql").decode())
    else:
        Path(store).mkdir()
        for name in ("sessions.sqlite", "latest-commit"):
            Path(store, name).write_bytes(read(name))
    return json.loads(read("contents.json"))


def within(found, known):
    """Return what was found, less the fields that are newer than the store."""
    if isinstance(known, dict):
        return {key: within(found[key], known[key]) for key in known}
    if isinstance(known, list) and len(found) == len(known):
        return [within(*pair) for pair in zip(found, known, strict=True)]
    return found
