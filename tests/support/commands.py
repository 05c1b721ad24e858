"""Our commands, run in this process: a new one costs half a second."""

import csv
import io
import json
from typing import NamedTuple

import click
from click.testing import CliRunner

import r2service
from r2service._cli.main import cli

BRACKET = {
    "name": "bracket",
    "algorithm": "mombi2",
    "seed": 1,
    "variables": {
        "width": {"low": 0.5, "high": 4.0},
        "ribs": {"low": 0, "high": 8, "type": "int"},
        "alloy": {"choices": ["steel", "titanium"]},
    },
    "objectives": {"mass": "minimize", "stiffness": "maximize"},
    "constraints": {"stress": {"max": 250e6}},
}


class Ran(NamedTuple):
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


class Shell:
    """Runs commands on one store or server. A mistake is raised, as `main` would get it."""

    def __init__(self, folder, *target):
        self.folder, self.store = folder, folder / "store"
        self._target = target or ("--store", self.store)

    def __call__(self, *arguments, stdin=None):
        # Before click 8.2, stderr is mixed into stdout unless one asks.
        apart = {"mix_stderr": False} if hasattr(CliRunner(), "mix_stderr") else {}
        words = [str(word) for word in (*arguments, *self._target)]
        result = CliRunner(**apart).invoke(cli, words, stdin, catch_exceptions=False, standalone_mode=False)
        return Ran(result.stdout, result.stderr)

    def refusal(self, *arguments):
        try:
            self(*arguments)
        except click.ClickException as error:
            return error.format_message()
        except r2service.Error as error:
            return str(error)
        raise AssertionError(f"{arguments} was not refused")

    def create(self, **changes):
        path = self.folder / "spec.json"
        path.write_text(json.dumps(BRACKET | changes))
        return self("create", path)

    def status(self, name="bracket"):
        return json.loads(self("status", name, "--json").out)

    def save(self, rows):
        """Write dicts as a CSV file, and return its path."""
        path = self.folder / "sheet.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)
        return path
