"""Files for `tell` and `import`, and their reading without a session."""

import io
import json
import re
import zipfile

import openpyxl

from r2service import SessionSpec
from r2service._tables.sheet_reader import SheetReader
from tests.support.commands import Shell

WING = {
    "name": "wing",
    "algorithm": "mombi2",
    "seed": 1,
    "variables": {"span": {"low": 1, "high": 9}},
    "objectives": {"mass": "minimize", "drag": "minimize"},
}


def read(data, changes=None, **keywords):
    """Return each row's variables and outputs."""
    spec = SessionSpec(**WING | (changes or {}))
    file = io.BytesIO(data.encode() if isinstance(data, str) else data)
    results = SheetReader(file, "f", spec, list(spec.variables), **keywords)
    return [results.point(r) + outcome.outputs for r in results.records if (outcome := results.outcome(r))]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def edited(data, old, new):
    """Return a workbook with its sheets' XML changed, as other programs write it."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(old, new, source.read(name)))
    return file.getvalue()


class Lab(Shell):
    """A store or a server with the session `wing`, to which sheets are given as text."""

    def __init__(self, folder, *target, **changes):
        super().__init__(folder, *target)
        self.spec = WING | changes
        self.created = self("create", self.edit()).err

    def edit(self, **changes):
        """Write the spec's file with these changes, and return its path."""
        path = self.folder / "wing.json"
        path.write_text(json.dumps(self.spec | changes))
        return path

    def update(self, *flags, **changes):
        return self("update", self.edit(**changes), *flags)

    def give(self, verb, text, *flags):
        """Return what the command says."""
        return self(verb, self.spec["name"], "-", *flags, stdin=text).err

    def refused(self, verb, text, *flags):
        """Return the message, and check that nothing was recorded."""
        before, path = self.status(self.spec["name"]), self.folder / "refused.txt"
        path.write_text(text, encoding="utf-8")
        message = self.refusal(verb, self.spec["name"], path, *flags)
        assert self.status(self.spec["name"]) == before
        return message

    def results(self, *columns):
        return [tuple(row[c] for c in columns) for row in self("export", self.spec["name"], "--all").rows]
