"""`simulator.files`: what is copied into each candidate's folder as it is."""

import filecmp
import os
import re
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from r2service._errors import InvalidArgumentError, suggest
from r2service._simulator.attempt import journal
from r2service._simulator.attempt.folders import OURS
from r2service._simulator.attempt.settings import Settings

# What editors, version control and Python leave in a folder. It is copied, but is no part of the model.
_SCRATCH = re.compile(r"\.git|\.svn|\.DS_Store|__pycache__|\..*\.sw.|\.?#.*|.*~")


def source_path(spec_dir: Path, key: str, text: str) -> Path:
    """Return the path of an entry in `files` or `templates`, which is the `key`. It must exist."""
    path = spec_dir / os.path.expanduser(text.removeprefix("{spec_dir}/"))  # noqa: PTH111
    if not (path.is_file() or (key == "files" and path.is_dir())):
        beside = [sibling.name for sibling in path.parent.glob("*") if sibling != path]
        raise InvalidArgumentError(f"simulator.{key}: there is no file {path}{suggest(path.name, beside)}")
    return path


class CopiedFiles:
    """A place is a path inside a candidate's folder. `results` is the place that the program must write."""

    def __init__(self, settings: Settings, spec_dir: Path, workdir: Path, results: str | None) -> None:
        self._settings, self._results = settings, results
        self._sources = {
            place: source_path(spec_dir, "files", text) for place, text in settings.files.items()
        }
        for source in self._sources.values():
            if workdir.resolve().is_relative_to(source.resolve()):
                raise InvalidArgumentError(
                    f"simulator.files: {source} holds the candidates' folders, and would be copied into "
                    "itself; list what is needed, or choose another --workdir"
                )

    def source_of(self, place: str) -> Path | None:
        for target, source in self._sources.items():
            if (
                Path(place).is_relative_to(target)
                and (found := source / Path(place).relative_to(target)).is_file()
            ):
                return found
        return None

    def of_model(self) -> Iterator[tuple[str, str, Path]]:
        """Yield each file that is copied as an input: a key, what messages call it, and its path."""
        for target, source in self._sources.items():
            for path in filter(Path.is_file, _walk(source)):
                below = path.relative_to(source)
                place = str(target / below)
                replaced = place in self._settings.templates or self._is_output(place)
                if not replaced and not any(map(_SCRATCH.fullmatch, below.parts)):
                    yield f"file {place}", str(self._settings.files[target] / below), path

    def _is_output(self, place: str) -> bool:
        return place == self._results or place.startswith(OURS)

    def copy_to(self, folder: Path) -> list[str]:
        """Return the places that were written."""
        copied = [
            str(target.relative_to(folder))
            for place, source in self._sources.items()
            for target in _copy(source, folder / place)
        ]
        for stale in filter(self._is_output, copied):  # the copied folder may be an earlier run
            (folder / stale).unlink(missing_ok=True)
        return copied

    def untouched(self, folder: Path, places: Iterable[str]) -> set[str]:
        """Return those of a folder's files that were put there, and that no step has changed."""
        past = journal.read(folder)
        if past.codes is not None:
            return {place for place in places if past.unchanged(folder, place)}
        return {  # without a journal, only their contents can tell
            place
            for place in places
            if place != self._results
            and (source := self.source_of(place))
            and filecmp.cmp(source, folder / place)
        }


def _walk(source: Path) -> Iterator[Path]:
    """Yield a path and everything below it, following links."""
    yield source
    if source.is_dir():
        for child in sorted(source.iterdir()):
            yield from _walk(child)


def _copy(source: Path, target: Path) -> Iterator[Path]:
    """Copy what links point to, and make it writable: a program may change its copy, but not the original."""
    target.parent.mkdir(parents=True, exist_ok=True)
    for path in _walk(source):
        copy = target / path.relative_to(source)
        if path.is_dir():
            copy.mkdir(exist_ok=True)
        else:
            shutil.copyfile(path, copy)
            keep_executable(copy, path.stat().st_mode)
            yield copy


def keep_executable(path: Path, mode: int) -> None:
    if bits := mode & (stat.S_IXUSR | stat.S_IXGRP | stat.S_IXOTH):
        path.chmod(path.stat().st_mode | bits)
