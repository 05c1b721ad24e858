"""What the programs are given: their command lines and the files in their folder. All is checked first."""

import json
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from r2service._client import Candidate
from r2service._errors import Error, InvalidArgumentError
from r2service._sessions.layout import Layout
from r2service._simulator.attempt import dakota, journal
from r2service._simulator.attempt.copied_files import CopiedFiles, keep_executable, source_path
from r2service._simulator.attempt.folders import PARAMS
from r2service._simulator.attempt.placeholders import Placeholders
from r2service._simulator.attempt.run_kinds import Params
from r2service._simulator.attempt.settings import Settings
from r2service._simulator.attempt.steps import Step, expanded, log_names
from r2service._simulator.attempt.templates import Template
from r2service._simulator.attempt.when import Whens
from r2service._spec.model import Value
from r2service._spec.validation import shown


class Inputs:
    def __init__(
        self, layout: Layout, settings: Settings, whens: Whens, spec_dir: Path, workdir: Path
    ) -> None:
        self._layout, self._settings, self._spec_dir = layout, settings, spec_dir
        self._programs, self._whens = settings.programs, whens
        self.results = settings.results or (dakota.RESULTS if settings.dakota else None)
        self.files = CopiedFiles(settings, spec_dir, workdir, self.results)
        self._placeholders = Placeholders(layout, self._built_in(1))
        names = self._placeholders.names
        self._templates: dict[str, tuple[Template, int]] = {}
        for place, text in settings.templates.items():
            source = source_path(self._spec_dir, "templates", text)
            self._templates[place] = Template.of_file(source.read_bytes(), names, text), source.stat().st_mode
        self._commands = {
            key: [Template(word, names, f"{key}.command") for word in program.command]
            for key, program in settings.programs.items()
        }
        self._env = {
            name: Template(text, names, f"simulator.env.{name}") for name, text in settings.env.items()
        }
        self._components = [
            Template(text, names, "simulator.analysis_components") for text in settings.analysis_components
        ]
        self._texts = [
            *(word for command in self._commands.values() for word in command),
            *(template for template, _ in self._templates.values()),
            *self._env.values(),
            *self._components,
        ]
        self._used = {field["name"] for text in self._texts for field in text.fields}
        self._used.update(layout.arrays.grouped(whens.columns(settings.whens.values())))
        read_anyway = (
            settings.dakota
            or any(PARAMS in template.text for template in self._texts)
            or any(program.stdin == PARAMS for program in settings.programs.values())
        )
        choosing = whens.columns(step.when for step in settings.steps)
        self.warnings = self._placeholders.check(
            self._texts, layout.relations.columns if read_anyway else choosing
        )
        self._functions = dakota.function_order(layout) if settings.dakota else []
        if settings.dakota:
            dakota.check_names(layout)

    def check_programs(self) -> None:
        built_in = self._built_in(1)
        key, first = next(iter(self._programs.items()))  # later steps may read what it writes
        written = [PARAMS, *self._templates, *([dakota.PARAMETERS] if self._settings.dakota else [])]
        if first.stdin and first.stdin not in written and not self.files.source_of(first.stdin):
            raise InvalidArgumentError(
                f"{key}.stdin: expected a template, a file or {PARAMS}, got {shown(first.stdin)}"
            )
        search = [template for name, template in self._env.items() if name == "PATH"]
        for key, (word, *_) in self._commands.items():
            if all(field["name"] in built_in for template in (word, *search) for field in template.fields):
                self._program(key, built_in)

    def _built_in(self, id_: int) -> dict[str, Value]:
        # Not {id}, which in a SPICE deck is a drain current.
        return {"spec_dir": str(self._spec_dir), "candidate_id": id_}

    def texts(self) -> Iterator[tuple[str, str, bytes]]:
        """Yield the commands and each template: a key, what messages call it, and its contents."""
        commands = [[program.command, program.stdin] for program in self._programs.values()]
        for command, program in zip(commands, self._programs.values(), strict=True):
            command += [program.when] if program.when else []
        yield "commands", "the command", json.dumps([commands, self._settings.analysis_components]).encode()
        for place, (template, _) in self._templates.items():
            yield f"template {place}", template.source, template.text.encode(errors="surrogatepass")

    def _program(self, key: str, values: Mapping[str, Value]) -> str:
        """Look on PATH, then in the candidate's folder, then beside the spec. Dakota looks on PATH last."""
        word = self._commands[key][0].fill(values)
        place = os.path.normpath(word)
        if place in self._templates:
            own: Path | None = source_path(self._spec_dir, "templates", self._settings.templates[place])
        else:
            own = self.files.source_of(place)
        path = own or self._spec_dir / os.path.expanduser(word)  # noqa: PTH111
        if "/" not in word and not (self._settings.dakota and shutil.which(path)):
            search = expanded("PATH", self._env["PATH"].fill(values)) if "PATH" in self._env else None
            if found := shutil.which(word, path=search):
                return str(Path(found).absolute())
        if not path.is_file():
            if key != next(iter(self._commands)) and word.startswith("./"):
                return word  # an earlier step may build it
            where = (
                f"there is no file {path}"
                if "/" in word
                else f"{shown(word)} is not on PATH or beside the spec"
            )
            hint = "; give each word as an entry of its own" if " " in word else ""
            raise InvalidArgumentError(f"{key}.command: program not found: {where}{hint}")
        if not os.access(path, os.X_OK):
            raise InvalidArgumentError(
                f"{key}.command: {path} is not executable; use chmod +x, or put its interpreter first"
            )
        return f"./{place}" if own else str(path)

    def write(self, candidate: Candidate, folder: Path) -> list[Step]:
        """Fill a new folder, and return the steps to run in it."""
        values = self._built_in(candidate.id) | candidate.params
        keys = self._keys(candidate.params)
        copied = self.files.copy_to(folder)
        for place, (template, mode) in self._templates.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(template.fill_bytes(values))
            keep_executable(folder / place, mode)
        params = {name: _as_json(value) for name, value in candidate.params.items()}
        (folder / PARAMS).write_text(json.dumps(params, indent=2) + "\n")
        written = [*self._templates, PARAMS]
        env = {name: template.fill(values) for name, template in self._env.items()}
        arguments = []
        if self._settings.dakota:
            arguments = [dakota.PARAMETERS, self.results or ""]
            env |= dakota.environment(arguments[1], [folder, self._spec_dir], env.get("PATH", "$PATH"))
            components = [template.fill(values) for template in self._components]
            driver = self._commands[keys[-1]][0].fill(values)
            text = dakota.parameters(self._layout, candidate, self._settings.format, driver, components)
            (folder / dakota.PARAMETERS).write_text(text, "utf-8")
            written.append(dakota.PARAMETERS)
        journal.begin(folder, len(keys), copied, written, self._functions)
        commands = [
            [self._program(key, values), *(word.fill(values) for word in self._commands[key][1:]), *arguments]
            for key in keys
        ]
        steps = zip(self.steps(candidate.params), commands, strict=True)
        return [replace(step, command=command, env=env) for step, command in steps]

    def _keys(self, params: Params) -> list[str]:
        """Return the keys of the programs that this run has."""
        return [key for key, program in self._programs.items() if self._whens.holds(program.when, params)]

    def steps(self, params: Params) -> list[Step]:
        """Return a run's steps without their commands, which is enough for judging them."""
        keys = self._keys(params)
        return [
            Step(
                [],
                program.stdin,
                *log_names(None if key == keys[-1] else number),
                {},
                program.exit_codes,
                program.timeout_seconds,
                program.require,
                program.fail_if,
                f"step {number} ({_title(program.command)})" if len(self._programs) > 1 else "",
                program.retry_if,
            )
            for number, (key, program) in enumerate(self._programs.items(), 1)
            if key in keys
        ]

    def obstacle(self, candidate: Candidate) -> str | None:
        """Say why a design cannot be run: a derived value that is used is no number, or it has no step."""
        if gone := sorted(self._used - self._built_in(0).keys() - candidate.params.keys()):
            raise Error(f"the session's spec has changed, and no longer gives {{{gone[0]}}} a value")
        for name, value in candidate.params.items():
            for index, entry in enumerate(value if isinstance(value, list) else [value]):
                if _undefined(entry) and name in self._used:
                    return f"{name}{f'[{index}]' if entry is not value else ''} is {entry}"
        return None if self._keys(candidate.params) else "no step's `when` holds for this run"

    def left_alone(self) -> list[str]:
        """Return where braces hold variables, and yet are no placeholder."""
        return self._placeholders.left_alone(self._texts)

    def hints(self) -> Iterator[str]:
        """Yield likely reasons why every attempt fails."""
        words = [word for program in self._programs.values() for word in program.command[1:]]
        for word in dict.fromkeys(words):
            given = word in self._templates or self.files.source_of(word) or word == self.results
            if not given and not word.startswith("/") and os.path.isfile(self._spec_dir / word):  # noqa: PTH113
                yield (
                    f"The program runs in the candidate's folder, where there is no {word}: "
                    f'write "{{spec_dir}}/{word}", or list it in `files`.'
                )


def _title(command: list[str]) -> str:
    """Return what a person would call the program: "xfoil" for `env A=b /usr/bin/xfoil`."""
    names = (Path(word).name for word in command if "=" not in word)
    return next((name for name in names if name != "env"), command[0])


def _undefined(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _as_json(value: object) -> object:
    return list(map(_as_json, value)) if isinstance(value, list) else None if _undefined(value) else value
