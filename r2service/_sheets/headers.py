"""Says which column of a header row holds what: the spec's names, and a row's status, reason, note and id."""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field

from r2service._errors import shown, suggest
from r2service._sheets import optuna
from r2service._sheets.cells import Cell, is_empty, text_of, tidy
from r2service._sheets.decimals import is_number
from r2service._sheets.file_formats import CellGrid
from r2service._sheets.names import NameMatcher, loose
from r2service._sheets.units import is_unit, may_be_minimum, same_unit, split_brackets

_OF_A_RUN = r"((trial|run|job|solver|sim|simulation|eval|evaluation|experiment|exp|test|sample|result) )?"
ROLES = {
    "status": re.compile(rf"{_OF_A_RUN}(status|state)|outcome|convergence status"),
    "reason": re.compile(
        r"(system attrs |user attrs )?((fail|failure) )?(reason|cause)|error( message)?|message"
    ),
    "note": re.compile(r"(note|comment|remark)s?"),
    "id": re.compile(rf"{_OF_A_RUN}(id|number|index|no\.?|nr\.?|#)|trial|run|experiment|sample|name"),
}
"""Columns that describe a row, and the headers by which each is known. `--column` may name them too."""

_RESERVED = ("id", "status")  # no spec has these names, though it may have `Id`
_SUCCESS_FLAG = re.compile(r"(is )?(converged|success|successful|valid|ok)\??")
_FAILURE_FLAG = re.compile(r"(is )?(failed|crashed|diverged)\??|(exit|return) ?(code|status)")
_COMMENT_MARK = re.compile(r"\s*(#+|%+|//)\s*")
_PREFIX = re.compile(r"(params|values|user_attrs|metrics|config)[_./ ]", re.IGNORECASE)  # Optuna, MLflow, Ray


@dataclass
class Header:
    titles: list[str]
    columns: dict[str, int] = field(default_factory=dict)
    """Where each name that was asked for is."""
    roles: dict[str, list[int]] = field(default_factory=dict)
    flags: dict[int, bool] = field(default_factory=dict)
    """Columns such as `converged`, with what each says of a run that succeeded."""
    spare: list[int] = field(default_factory=list)
    """Columns that hold none of the spec's names."""
    units: dict[str, str] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    ambiguities: list[str] = field(default_factory=list)
    entries: dict[str, int | None] = field(default_factory=dict)
    """Outputs that are read from Optuna's lists of constraints, with the position that the user gave."""
    optuna_constraints: list[int] = field(default_factory=list)
    by_position: list[str] = field(default_factory=list)
    """Objectives whose columns are known by their order alone."""
    commented: bool = False
    """The row starts with `#` or the like, so other such rows are comments."""

    def is_numbers(self) -> bool:
        """Say whether the columns to read have numbers for headers, as a row of data would."""
        return all(is_number(self.titles[column]) for column in self.columns.values())


@dataclass
class WantedColumns:
    """The columns to look for."""

    required: Sequence[str]
    optional: Sequence[str]
    ignored: Sequence[str]
    """Names of the spec that are not read, and must not be taken for others."""
    outputs: Sequence[str]
    """Of these, at least one must be there."""
    objectives: Sequence[str]
    at_most_zero: Container[str]
    """Outputs whose only limit is `max = 0`, which is what Optuna means by a constraint."""
    choices: Container[str]
    """Variables whose cells may be words."""
    units: Mapping[str, str]
    given: Mapping[str, str]
    """Headers that the user has named, by name or role. An empty one means that there is no such column."""
    diagnose: Callable[[Header], str | None] = lambda _: None
    """May know a better cause than that a column is missing."""

    sheet_option = "--sheet"

    def __post_init__(self) -> None:
        self._outputs = set(self.outputs)
        self._read = {*self.required, *self.optional}
        self._spec = {*self._read, *self.ignored}
        self.size = len(self._spec)
        self._names = NameMatcher({*self._spec, *_RESERVED} - set(self.given), headers=True)
        self._entries = {
            name: int(entry[1]) if entry[1] else None
            for name, title in self.given.items()
            if (entry := optuna.ENTRY.fullmatch(title))
        }
        titles = (title for name, title in self.given.items() if title and name not in self._entries)
        self._given = NameMatcher(titles, headers=True)
        self._named_by: dict[str, set[str]] = defaultdict(set)
        for name, title in self.given.items():
            self._named_by[title].add(name)

    def header(self, cells: Sequence[Cell], spaced: bool) -> Header:
        """Return what a row would mean as the header. `spaced` says that blanks separate its cells."""
        header = self._without_comment_mark([text_of(cell) for cell in cells], spaced)
        claims = {c: self._possible_names(t) for c, t in enumerate(header.titles) if not is_empty(t)}
        found = _assign_columns(claims, header.ambiguities, {*self._read, *self.given})
        self._place_optunas_columns(header, found)
        header.columns = {name: c for name, c in found.items() if name in self._read}
        taken = {c for name, c in found.items() if name in self._spec and name not in _RESERVED}
        header.spare = [c for c in range(len(header.titles)) if c not in taken]
        for name, column in header.columns.items():
            title = header.titles[column]
            parts = None if name in self._names.closest(title) else split_brackets(title)
            if parts and (is_unit(parts[1]) or same_unit(parts[1], self.units.get(name, "?"))):
                header.units[name] = parts[1]
        named = (name for name, title in self.given.items() if title)
        header.missing = [name for name in dict.fromkeys([*self.required, *named]) if name not in found]
        if not header.missing and found.keys().isdisjoint(self.outputs):
            header.missing = list(self.outputs)
        if not header.missing:
            self._find_roles(header, found)
        return header

    def _without_comment_mark(self, titles: list[str], spaced: bool) -> Header:
        first = tidy(titles[0]) if titles else ""
        mark = _COMMENT_MARK.match(first)
        if not mark or any(self._possible_names(titles[0])):
            return Header(titles)
        rest = first[mark.end() :]
        if not rest and not spaced:  # a column called `#`
            return Header(titles)
        return Header([rest, *titles[1:]] if rest else titles[1:], commented=True)

    def _possible_names(self, title: str) -> list[set[str]]:
        """Return the names that a header may stand for, from the strictest match to the loosest."""
        parts, prefix = split_brackets(title), _PREFIX.match(tidy(title))
        bare = self._names.closest(parts[0]) if parts else set()
        inside = parts[1] if parts else ""

        def by_user(text: str) -> list[set[str]]:
            levels = self._given.matches(text)
            return [{name for own in level for name in self._named_by[own]} for level in levels]

        return [
            *(by_user(title) + by_user(parts[0] if parts and is_unit(inside) else "") if self.given else ()),
            *self._names.matches(title),
            {name for name in bare if name in self.units and same_unit(inside, self.units[name])},
            {n for n in bare if is_unit(inside) and not (n in self._outputs and may_be_minimum(n, inside))},
            # Optuna may have one name as an objective and as an attribute.
            *(
                self._names.closest(tidy(title)[prefix.end() :])
                if prefix and (prefix[1].lower() == "user_attrs") == last
                else set()
                for last in (False, True)
            ),
        ]

    def _place_optunas_columns(self, header: Header, found: dict[str, int]) -> None:
        """Find objectives by their order, and constraints by name, if no other column has them."""

        def place(name: str, column: int | None) -> bool:
            unplaced = name in self.outputs and name not in found and name not in self.given
            if unplaced and column is not None and column not in found.values():
                found[name] = column
                return True
            return False

        columns = optuna.objective_columns(header.titles, len(self.objectives))
        header.by_position = [
            name for name, c in zip(self.objectives, columns, strict=False) if place(name, c)
        ]
        for column, title in enumerate(header.titles):
            kind, named, label = title.strip().partition(":")
            if kind == optuna.CONSTRAINTS:
                header.optuna_constraints.append(column)
                if not named:
                    header.entries = self._entries
                    found |= dict.fromkeys(self._entries, column)
                elif len(names := self._names.closest(label)) == 1 and min(names) in self.at_most_zero:
                    place(min(names), column)

    def _find_roles(self, header: Header, found: dict[str, int]) -> None:
        titles = {c: loose(header.titles[c]).strip() for c in header.spare}
        named = {role: found[role] for role in ROLES if found.get(role) in titles}
        free = {c: title for c, title in titles.items() if c not in named.values()}
        for role, known in ROLES.items():
            header.roles[role] = [named[role]] if role in named else []
            if role not in self.given or (role in self._spec and role not in _RESERVED):
                header.roles[role] += [c for c, title in free.items() if known.fullmatch(title)]
        del header.roles["id"][1:]
        for column in header.roles["status"] if "status" in self.given else free:
            if _SUCCESS_FLAG.fullmatch(titles[column]) or _FAILURE_FLAG.fullmatch(titles[column]):
                header.flags[column] = bool(_SUCCESS_FLAG.fullmatch(titles[column]))
        header.roles["status"] = [c for c in header.roles["status"] if c not in header.flags]
        used = {*header.flags, *(c for columns in header.roles.values() for c in columns)}
        if not header.roles["id"] and "id" not in self.given and 0 in free and 0 not in used:
            header.roles["id"] = [0]  # in any language, a first column that is nothing else names the row

    def near_miss(self, header: Header, name: str) -> str | None:
        """Return a header that may have been meant for a name which has no column."""
        others = [header.titles[c] for c in header.spare if len(header.titles[c]) < 200]
        wanted = self.given.get(name, name)
        for title in others:
            if (parts := split_brackets(title)) and loose(parts[0]) == loose(wanted):
                return title
        return next((title for title in others if suggest(wanted, [title])), None)

    def describe_absent(self, grids: Sequence[CellGrid]) -> str:
        """Say what to do about a file in which no row looks like the header."""
        numbered = any(map(is_number, self.given.values()))
        names = listed([*self.required, *([] if self.required[1:] else self.outputs)])
        return (
            f"expected a header row with the columns {names}. "
            "If they have other names, give --column NAME=HEADER"
            + (", with the header's text and not the column's position" if numbered else "")
        )

    def describe_missing(self, header: Header) -> str:
        """Say which columns a header lacks, and what to do."""
        if cause := self.diagnose(header):
            return cause
        first, missing = header.missing[0], listed([self.given.get(n) or n for n in header.missing])
        if title := self.near_miss(header, first):
            hint = f"; is it {shown(title)}? Then give --column {shown(f'{first}={tidy(title)}')}"
        else:
            unread = [c for c in header.spare if c != header.columns.get("id")]
            others = listed([shown(header.titles[c]) for c in unread if header.titles[c]])
            hint = f". If it is one of {others}, give --column {shown(f'{first}=HEADER')}" if others else ""
            if "id" in self.required and first in self.outputs:
                hint += ". If it will follow later, give --partial"
        return f"the header has no column {missing}{hint}"


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (", …" if len(names) > 8 else "")


def _assign_columns(
    claims: dict[int, list[set[str]]], ambiguities: list[str], read: set[str]
) -> dict[str, int]:
    """Give each name the column that matches it best. A tie for a name in `read` is noted as ambiguous."""
    found: dict[str, int] = {}
    claims = {column: levels for column, levels in claims.items() if any(levels)}
    for level in range(max(map(len, claims.values()), default=0)):
        rivals: dict[str, list[int]] = {}
        for column, levels in list(claims.items()):
            names = levels[level].difference(found)
            for name in names:
                rivals.setdefault(name, []).append(column)
            if len(names) > 1 and names & read:
                ambiguities.append(f"column {column + 1} could be {' or '.join(sorted(names))}")
            if names:
                del claims[column]
        for name, (first, *others) in rivals.items():
            found[name] = first
            if others and name in read:
                ambiguities.append(f"columns {first + 1} and {others[0] + 1} could both be {name}")
    return found
