"""What a program is given: its command line and the files in its folder. All is checked beforehand."""

import json
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from r2service._client.tables import Candidate
from r2service._errors import InvalidArgumentError, suggest
from r2service._simulator import dakota
from r2service._simulator.folders import OUTCOME, PARAMS
from r2service._simulator.settings import Settings
from r2service._simulator.templates import Template, check_formats, check_names
from r2service._spec.model import SessionSpec, Value
from r2service._spec.validation import shown


class Inputs:
    def __init__(self, spec: SessionSpec, settings: Settings, spec_dir: Path, workdir: Path) -> None:
        self._spec, self._settings, self._spec_dir = spec, settings, spec_dir
        self._dakota = settings.format == "dakota"
        self.results = settings.results or (dakota.RESULTS if self._dakota else None)
        self._files = {place: self._source("files", text) for place, text in settings.files.items()}
        for source in self._files.values():
            if workdir.resolve().is_relative_to(source.resolve()):
                raise InvalidArgumentError(
                    f"simulator.files: {source} holds the candidates' folders, and would be copied into "
                    "itself; list what is needed, or choose another --workdir"
                )
        others = self._others(1)
        names = [*spec.variables, *others]
        self._templates: dict[str, tuple[Template, int]] = {}
        for place, text in settings.templates.items():
            source = self._source("templates", text)
            self._templates[place] = Template.of_file(source.read_bytes(), names, text), source.stat().st_mode
        self._command = [Template(word, names, "simulator.command") for word in settings.command]

        templates = [*self._command, *(template for template, _ in self._templates.values())]
        for template in templates:
            check_formats(template, spec.variables, others)
        passed_anyway = self._dakota or any(PARAMS in template.text for template in templates)
        self.warnings = check_names(
            templates, list(spec.variables), list(others), passed_anyway or settings.stdin == PARAMS
        )
        if self._dakota:
            dakota.check_names(spec)
        if settings.stdin not in (None, PARAMS, *self._templates) and not self._copied(settings.stdin or ""):
            raise InvalidArgumentError(
                f"simulator.stdin: expected a template, a file or {PARAMS}, got {shown(settings.stdin)}"
            )
        if not any(field[1] in spec.variables for field in self._command[0].fields):
            self._program(self._command[0].fill(others))

    def _others(self, id_: int) -> dict[str, Value]:
        # Not {id}, which in a SPICE deck is a drain current.
        return {"spec_dir": str(self._spec_dir), "candidate_id": id_}

    def _source(self, key: str, text: str) -> Path:
        path = self._spec_dir / os.path.expanduser(text.removeprefix("{spec_dir}/"))  # noqa: PTH111
        if not (path.is_file() or (key == "files" and path.is_dir())):
            beside = [sibling.name for sibling in path.parent.glob("*") if sibling != path]
            raise InvalidArgumentError(
                f"simulator.{key}: there is no file {path}{suggest(path.name, beside)}"
            )
        return path

    def _copied(self, place: str) -> Path | None:
        """Return the source of the file that `files` puts at this place."""
        for target, source in self._files.items():
            if (
                Path(place).is_relative_to(target)
                and (found := source / Path(place).relative_to(target)).is_file()
            ):
                return found
        return None

    def _program(self, word: str) -> str:
        """Look on PATH, then in the candidate's folder, then beside the spec."""
        if "/" not in word and (found := shutil.which(word)):
            return str(Path(found).absolute())
        place = os.path.normpath(word)
        if place in self._templates:
            own: Path | None = self._source("templates", self._settings.templates[place])
        else:
            own = self._copied(place)
        path = own or self._spec_dir / os.path.expanduser(word)  # noqa: PTH111
        if not path.is_file():
            where = (
                f"there is no file {path}"
                if "/" in word
                else f"{shown(word)} is not on PATH or beside the spec"
            )
            hint = "; give each word as an entry of its own" if " " in word else ""
            raise InvalidArgumentError(f"simulator.command: program not found: {where}{hint}")
        if not os.access(path, os.X_OK):
            raise InvalidArgumentError(
                f"simulator.command: {path} is not executable; use chmod +x, or put its interpreter first"
            )
        return f"./{place}" if own else str(path)

    def write(self, candidate: Candidate, folder: Path) -> list[str]:
        """Fill a new folder, and return the command to run in it."""
        values = self._others(candidate.id) | candidate.params
        for place, source in self._files.items():
            _copy(source, folder / place)
        for stale in filter(None, (self.results, OUTCOME)):  # it may have come with a copied folder
            (folder / stale).unlink(missing_ok=True)
        for place, (template, mode) in self._templates.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(template.fill_bytes(values))
            _keep_executable(folder / place, mode)
        (folder / PARAMS).write_text(json.dumps(candidate.params, indent=2) + "\n")
        program, *arguments = (word.fill(values) for word in self._command)
        if self._dakota:
            (folder / dakota.PARAMETERS).write_text(dakota.parameters(self._spec, candidate), "utf-8")
            arguments += [dakota.PARAMETERS, self.results or ""]
        return [self._program(program), *arguments]

    def hints(self) -> Iterator[str]:
        """Yield likely reasons why every attempt fails."""
        for word in self._settings.command[1:]:
            given = word in self._templates or self._copied(word) or word == self.results
            if not given and not word.startswith("/") and os.path.isfile(self._spec_dir / word):  # noqa: PTH113
                yield (
                    f"The program runs in the candidate's folder, where there is no {word}: "
                    f'write "{{spec_dir}}/{word}", or list it in `files`.'
                )


def _copy(source: Path, target: Path) -> None:
    """Copy what links point to, and make it writable: a program may change its copy, but not the original."""
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        for child in source.iterdir():
            _copy(child, target / child.name)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
        _keep_executable(target, source.stat().st_mode)


def _keep_executable(path: Path, mode: int) -> None:
    if bits := mode & (stat.S_IXUSR | stat.S_IXGRP | stat.S_IXOTH):
        path.chmod(path.stat().st_mode | bits)
