"""The names that a template may use, and checks that it gives the program the design that is recorded."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from typing import NamedTuple

import numpy as np

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions.layout import Layout
from r2service._simulator.attempt.templates import BRACES, Template, formatted, selected
from r2service._spec.condition_tables import condition_tables
from r2service._spec.model import Value, Variable
from r2service._spec.relations import Relations
from r2service._spec.validation import shown

_WORD = r" *[^\W\d][\w.\- ]{0,100}"
_ANY_BRACES = re.compile(r"\$?\{[^{}\r\n]{1,200}\}")
_LIKENESS = 0.7
_PRECISION = re.compile(r"(?:\.\d+)?[eEfFgG%]?$")  # the part of a format that can round
# How far a format may move a value, as a share of its step or range: without a warning, and at all.
_QUIET_ROUNDING, _MOST_ROUNDING = 0.002, 0.01
_SCATTER_SCALE = 10  # a tolerance counts as a step of so many times its size
_SAMPLES = 256
_ENTRIES = 100  # of a long array, about so many are tried in its format
_DESIGNS, _DRAWS = 32, 16  # on which derived values are tried; builds of each


def fixed_value(variable: Variable) -> Value | None:
    """Return a variable's only value, or None if it has several."""
    if entries := variable.choices or variable.values:
        return entries[0] if len(entries) == 1 else None
    return variable.low if variable.low == variable.high else None


class _Use(NamedTuple):
    """A column that is written in a format."""

    where: str
    name: str
    form: str


class Placeholders:
    """The names that can be filled in: a run's `params`, and `built_in`."""

    def __init__(self, layout: Layout, built_in: Mapping[str, Value]) -> None:
        spec, self._layout = layout.spec, layout
        self._spec, self._built_in, self._relations = spec, built_in, Relations(spec)
        self._derived = [name for name in spec.derived if name not in self._relations.simulated]
        self._arrays = layout.arrays
        self._params = self._arrays.grouped([*spec.variables, *self._derived])
        self.names = {name: name in self._arrays.lengths for name in (*self._params, *built_in)}
        """Says of each whether it is an array."""
        self._scattering = self._relations.dependents(layout.typed_out.tolerances)

    def check(self, templates: Sequence[Template], read_otherwise: Iterable[str]) -> list[str]:
        """Refuse what must be a mistake, and return warnings about what may be one.

        `read_otherwise` has the columns that reach the programs without a placeholder.
        """
        first = {
            field[0]: (template, field) for template in templates[::-1] for field in template.fields[::-1]
        }
        uses = []
        for template, field in first.values():
            names, where = self.columns(template, field), template.where(field)
            uses += [_Use(where, name, field["form"] or "") for name in names[:: 1 + len(names) // _ENTRIES]]
        for use in uses:
            if use.form:
                self._check_format(use)
        return self._check_rounding(uses) + self._check_names(templates, read_otherwise)

    def columns(self, template: Template, field: re.Match[str]) -> Sequence[str]:
        """Return the columns that a placeholder writes."""
        entries = self._arrays.entries(field["name"])
        try:
            return selected(entries, field["index"])
        except IndexError:
            raise InvalidArgumentError(
                f"{template.where(field)} is out of range; the entries are {entries[0]} to {entries[-1]}"
            ) from None

    def left_alone(self, templates: Sequence[Template]) -> list[str]:
        names = "|".join(map(re.escape, self._params))
        named = re.compile(rf"(?<![\w.])(?:{names})(?!\w)")
        return [
            template.where(braces)
            for template in templates
            for ours in [{field.start() for field in template.fields}]
            for braces in _ANY_BRACES.finditer(template.text)
            if braces.start() not in ours and named.search(braces[0])
        ]

    def _check_format(self, use: _Use) -> None:
        """Refuse a format that does not fit its value, or that rounds the value away."""
        where, name, form = use
        samples, scatters = self._samples(name), name in self._scattering
        try:
            if re.search(r"\d{4}", form):
                raise ValueError("too many digits")
            texts = [formatted(sample, form) for sample in samples]
            for build in self._builds if scatters else ():
                formatted(build[name], form)
        except (ValueError, OverflowError) as error:
            forms = ".6e or 10.4f, as its value scatters" if scatters else ".6e, 10.4f or d"
            raise InvalidArgumentError(f"{where}: expected a format such as {forms} ({error})") from None
        variable = self._spec.variables.get(name)
        vanishes = variable is not None and variable.log and texts[0] == formatted(samples[0] * 0, form)
        if vanishes or len(set(texts)) < len(set(samples)):
            lost = next(n for n, text in enumerate(texts) if vanishes or text in texts[:n])
            raise InvalidArgumentError(
                f"{where} writes {shown(samples[lost])} as {shown(texts[lost])}, "
                "and so loses the variable; use a format with more digits, such as .6e"
            )

    def _check_rounding(self, uses: Sequence[_Use]) -> list[str]:
        """Refuse or warn of a format with which the program gets another design than the one recorded."""
        errors = {use: self._rounding(use.name, use.form) for use in uses}
        precise = {use.name for use, (share, _) in errors.items() if share <= _QUIET_ROUNDING}
        warnings: dict[str, str] = {}
        for (where, name, form), (share, value) in errors.items():
            if share > _QUIET_ROUNDING:
                message = (
                    f"{where} writes {value:.6g} as {formatted(value, form).strip()}, "
                    "so the program gets another value than is recorded; use a format with more digits"
                )
                if name in self._spec.variables:
                    step = ", or give the variable a step that this format can write"
                    message += ", as its builds differ by little" if name in self._scattering else step
                    # If the value is also written in full, this one may be for a title.
                    if share > _MOST_ROUNDING and name not in precise:
                        raise InvalidArgumentError(message)
                warnings.setdefault(where, message)
        return list(warnings.values())

    def _rounding(self, name: str, form: str) -> tuple[float, float]:
        """Return a format's largest error, as a share of the step, range or scatter, and its value."""
        variable, precision = self._spec.variables.get(name), _PRECISION.findall(form)[0]
        if not precision or name in self._built_in or (variable and variable.choices):
            return 0.0, 0.0
        values = _some_values(variable) if variable else np.array(self._derived_values(name))
        scale = _scale(variable, values)
        if name in self._scattering:
            built, scatter = self._as_built(name)
            values, scale = np.append(values, built), np.append(scale, _SCATTER_SCALE * scatter)
        texts = [format(value, precision) for value in values.tolist()]
        written = np.array([float(text[:-1]) / 100 if text.endswith("%") else float(text) for text in texts])
        shares = abs(written - values) / np.where(scale > 0, scale, np.inf)
        return float(shares.max()), float(values[shares.argmax()])

    def _as_built(self, name: str) -> tuple[Floats, Floats]:
        """Return a column's values in some builds, and for each the largest change among its design's."""
        built = np.array([float(build[name]) for build in self._builds]).reshape(_DRAWS, -1)
        changes = abs(built - [float(design[name]) for design in self._designs])
        sound = np.isfinite(changes).all(axis=0)
        return built[:, sound].ravel(), np.tile(changes[:, sound].max(axis=0), _DRAWS)

    def _derived_values(self, name: str) -> list[float]:
        return [value for design in self._designs if math.isfinite(value := float(design[name]))] or [0.0]

    def _samples(self, name: str) -> Sequence[Value]:
        """Return values that a format must tell apart."""
        if name in self._built_in:
            return [self._built_in[name]]
        if variable := self._spec.variables.get(name):
            bounds = [variable.low or 0.0, variable.high or 0.0]
            if variable.values:
                return [int(value) if value % 1 == 0 else value for value in variable.values]
            return variable.choices or (
                [int(bound) for bound in bounds] if variable.type == "int" else bounds
            )
        values = self._derived_values(name)
        low, high = map(int if name in self._relations.whole else float, (min(values), max(values)))
        return [low] if math.isclose(low, high, rel_tol=1e-6) else [low, high]

    @cached_property
    def _x(self) -> Floats:
        space = self._layout.space
        return space.decode(np.random.default_rng(0).random((_DESIGNS, len(space.levels))))

    @cached_property
    def _designs(self) -> list[dict[str, Value]]:
        return self._layout.space.all_params(self._x)

    @cached_property
    def _builds(self) -> list[dict[str, Value]]:
        scatter, x = self._layout.scatter, np.tile(self._x, (_DRAWS, 1))
        assert scatter is not None
        return self._layout.space.all_params(
            scatter.built(x, scatter.draws(len(x), np.random.default_rng(0)))
        )

    def _check_names(self, templates: Sequence[Template], read_otherwise: Iterable[str]) -> list[str]:
        """Look for misspelt placeholders.

        Unknown braces may be the program's own syntax, so they get only a warning. They are refused if they
        resemble a variable that reaches the program in no other way.
        """
        used = {name for text in templates for field in text.fields for name in self.columns(text, field)}
        reached = self._relations.sources({*used, *read_otherwise})
        # A fixed variable with a `was` may only mark a change of the model, and need not reach the program.
        reached |= {
            name
            for name, v in self._spec.variables.items()
            if v.was is not None and fixed_value(v) is not None
        }
        keys = []
        for table in condition_tables(self._layout.stated):
            keys += table.keys
            if table.column in reached:  # the program knows the case, and so may know its values
                reached.update(table.keys)
            elif not table.by_name:
                reached.add(table.column)
        unused = [name for name in self._params if reached.isdisjoint(self._arrays.entries(name))]
        variables = self._arrays.grouped(list(self._spec.variables))
        any_word = re.compile(BRACES.format(names=_WORD, index=r"(?:\[-?\d+\])?" if self._arrays else ""))
        unbraced = "\n".join(any_word.sub("", template.text) for template in templates)
        defined = set(re.findall(r"\w+", unbraced))  # as by SPICE's .param
        warnings = []
        for template in templates:
            for field in {field["name"]: field for field in any_word.finditer(template.text)}.values():
                word = field["name"]
                if word in self.names:
                    continue
                if word in self._layout.stated.derived and word not in defined:
                    raise InvalidArgumentError(
                        f"{template.where(field)} is no placeholder: {word} is known only after simulating"
                    )
                if word in self._arrays.data and word not in defined:
                    advice = f'to fill it in, derive it under another name, as in {word}_in = "{word}"'
                    warnings.append(f"{template.where(field)} is data, and is left as it is; {advice}")
                    continue
                sure = [name for name in unused if name in variables or word not in defined]
                if meant := _closest(word, sure) or (
                    word not in defined and _closest(word, self._built_in, 0.85)
                ):
                    raise InvalidArgumentError(
                        f"{template.where(field)} is no placeholder; did you mean {{{meant}}}?"
                    )
                if word not in defined and (meant := _closest(word, self._params)):
                    warnings.append(f"{template.where(field)} is left as it is; did you mean {{{meant}}}?")
        # A price in an objective need not reach the program, nor a case's weight or limit in any formula.
        reached |= self._relations.sources(self._spec.objectives)
        formulas = (*self._relations.derived.values(), *self._relations.comparisons.values())
        reached |= {name for formula in formulas for name in formula.reads if name in keys}
        idle = []
        for name in variables:
            entries = [entry for entry in self._arrays.entries(name) if entry not in reached]
            idle += [name] if len(entries) == len(self._arrays.entries(name)) else entries
        if idle and not used <= self._built_in.keys():
            warnings.append(f"no placeholder for {', '.join(idle)}: the program must read params.json")
        return warnings


def _some_values(variable: Variable) -> Floats:
    """Return values from all over a numeric variable's range."""
    if variable.values:
        return np.sort(np.array(variable.values, dtype=np.float64))
    low, high = variable.low or 0.0, variable.high or 0.0
    shares = np.random.default_rng(0).random(_SAMPLES)
    values = low * (high / low) ** shares if variable.log else low + (high - low) * shares
    if step := variable.step or (variable.type == "int"):
        values = np.minimum(
            low + step * np.round((values - low) / step), low + step * math.floor((high - low) / step + 1e-9)
        )
    return values


def _scale(variable: Variable | None, values: Floats) -> Floats:
    """Return what each value's error is measured against: the step, else the range, else the value."""
    if np.ptp(values) <= 1e-9 * abs(values[0]):
        return abs(values)
    if variable and variable.values:
        gaps = np.diff(values)
        return np.asarray(np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)))
    if variable and (step := variable.step or (variable.type == "int")):
        return np.full(len(values), float(step))
    if variable and variable.log:
        return values * math.log(values.max() / values.min())
    return np.full(len(values), np.ptp(values))


def _closest(word: str, names: Iterable[str], likeness: float = _LIKENESS) -> str | None:
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(word.strip().casefold(), folded, n=1, cutoff=likeness)
    return folded[close[0]] if close else None
