"""A spec's constraints as clauses, each with a violation that is at most 0 where it holds."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from r2service import _limits
from r2service._arrays import Floats
from r2service._spec.array_formulas import entry_of
from r2service._spec.arrays import arrays_of
from r2service._spec.fields import Constraint, SpecFields
from r2service._spec.formula_checks import under
from r2service._spec.formulas import is_textual, names_in, value, walk
from r2service._spec.linear import Linear, combination, linear
from r2service._spec.relations import Relations, SpecKey, is_whole
from r2service._spec.rounding import COARSEST, FLOAT64, TRANSFER, with_error, written_errors
from r2service._spec.spans import Span
from r2service._spec.syntax import Node, mistake
from r2service._spec.typed_out import EACH_ENTRY, typed_out

EQUALITY = 1e-9  # share of its largest term to which `==` holds
_CLOSE = 1e-6  # a larger relative gap is never put down to rounding, whose estimate is unbounded at a pole
_TINY = 1e-300  # the violation of `a < b` where the two are equal
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


class Clause(NamedTuple):
    """One limit, one link of a chain of comparisons, or one part of an `and`."""

    constraint: str
    tree: Node
    exact: bool  # known before simulating
    form: Linear | None  # if the clause is `form <= 0`, `form < 0` or `form == 0`
    switched: bool = False  # an equality that is linear only once the conditions in it are decided
    array: Node | None = None  # the comparison of arrays of which it is one entry; its entries come in order

    @property
    def equality(self) -> bool:
        return self.switched or (self.form is not None and self.tree.operators == ("==",))

    @property
    def strict(self) -> bool:
        return self.form is not None and self.tree.operators[0] in ("<", ">")


def _links(node: Node) -> Iterator[Node]:
    for operator, pair in zip(node.operators, pairwise(node.parts), strict=True):
        yield Node("compare", node.at, pair, (operator,), length=max(part.length for part in pair))


def _conjuncts(node: Node) -> Iterator[Node]:
    if node.kind == "and":
        for part in node.parts:
            yield from _conjuncts(part)
    else:
        yield from _links(node) if node.kind == "compare" else [node]


def _limit_links(name: str, limits: Constraint, relations: Relations) -> Iterator[Node]:
    column = Node("quoted", 0, word=name)
    sides = [(">=", limits.min), ("<=", limits.max)]
    if limits.min == limits.max and relations.forms[name] is not None:
        sides = [("==", limits.min)]
    elif limits.min == limits.max and relations.degree(column) == 1:
        sides = [("==", limits.min)] * 2  # stored optimizers have a column of g for each of the two limits
    for operator, limit in sides:
        if limit is not None:
            yield Node("compare", 0, (column, Node("number", 0, number=limit)), (operator,))


def _is_switched(link: Node, relations: Relations) -> bool:
    return (
        link.operators == ("==",)
        and not any(is_textual(part, relations.choices) for part in link.parts)
        and _form(link, relations) is None
        and relations.simulated.isdisjoint(names_in(link))
        and all(relations.degree(part) <= 1 for part in link.parts)
    )


def _form(link: Node, relations: Relations) -> Linear | None:
    if link.kind != "compare" or link.operators == ("!=",):
        return None
    left, right = (linear(part, relations.forms) for part in link.parts)
    sign = -1.0 if link.operators[0] in (">", ">=") else 1.0
    return None if left is None or right is None else combination([(sign, left), (-sign, right)])


def _check_equalities(text: str, node: Node, relations: Relations) -> None:
    """Refuse to demand an equality that a search could meet only by luck."""
    if node.kind in ("and", "or", "if"):
        for part in node.parts[:: 2 if node.kind == "if" else 1]:
            _check_equalities(text, part, relations)
    for link in _links(node) if node.kind == "compare" else ():
        textual = any(is_textual(part, relations.choices) for part in link.parts)
        if link.operators == ("==",) and not (
            textual or _form(link, relations) or _is_switched(link, relations)
        ):
            advice = (
                "; == is for counts, and for sums of variables times numbers. "
                "Derive one variable from the others, or give a band, as in 0.99 <= a * b <= 1.01"
            )
            raise mistake(text, node.at, "an equality that is not linear in the variables", advice)


def analysed(spec: SpecFields) -> tuple[Relations, list[Clause]]:
    """Return how the spec's columns relate, and its clauses; or raise ValueError. Both are cached."""
    spec = typed_out(spec)
    content = spec.model_dump_json(include={"variables", "objectives", "constraints", "outputs"})
    arrays = arrays_of(spec)  # the entries of an array all have its formula, which may be long
    derived = [arrays.digest, *spec.derived] if arrays else spec.derived
    return _analysed(SpecKey.of(spec, content + json.dumps(derived)))


@lru_cache(maxsize=8)  # one spec is validated, stored, loaded and sent to its client
def _analysed(content: SpecKey) -> tuple[Relations, list[Clause]]:
    relations = Relations(content.spec)
    return relations, _clauses(content.spec, relations)


def has_switched_equality(spec: SpecFields) -> bool:
    """Say whether a comparison has `==` on a count or on switched terms, which older clients refuse."""
    relations, _ = analysed(spec)
    nodes = (node for formula in relations.comparisons.values() for node in walk(formula.tree))
    found = (link for node in nodes if node.kind == "compare" for link in _links(node))
    return any(_is_switched(link, relations) for link in found)


def _comparison_links(text: str, tree: Node, relations: Relations) -> Iterator[tuple[Node, Node | None]]:
    """Yield each clause of a comparison, entry by entry, with the comparison of arrays that it is from."""
    conjuncts = list(_conjuncts(tree))
    for index in range(tree.length or 1):
        _check_equalities(text, entry_of(tree, index), relations)
        for part in conjuncts:
            if part.length or not index:
                yield entry_of(part, index), part if part.length else None


def _array_limits(name: str, limits: Constraint, relations: Relations) -> dict[str, Node]:
    """Return the limits on a whole array, by operator."""
    entries = relations.arrays.entries(name)
    span = Span(name, range(len(entries)), entries)
    array = Node("entries", 0, word=entries[0], length=len(entries), span=span)
    return {
        operator: Node(
            "compare", 0, (array, Node("number", 0, number=limit)), (operator,), length=len(entries)
        )
        for operator, limit in ((">=", limits.min), ("<=", limits.max))
        if limit is not None
    }


def _links_of(spec: SpecFields, relations: Relations) -> Iterator[tuple[str, Node, Node | None]]:
    limits: dict[str | None, dict[str, Node]] = {None: {}}
    for name, constraint in spec.constraints.items():
        if isinstance(constraint, str):
            with under(f"constraints.{name}"):
                found = _comparison_links(constraint, relations.comparisons[name].tree, relations)
                yield from ((name, *link) for link in found)
            continue
        if (array := relations.arrays.owners.get(name)) and array not in limits:
            limits[array] = _array_limits(array, constraint, relations)
        for link in _limit_links(name, constraint, relations):
            yield name, link, limits[array].get(link.operators[0])


def _clauses(spec: SpecFields, relations: Relations) -> list[Clause]:
    """Return the clauses in the order of the constraints, a `min` before its `max`."""
    clauses: list[Clause] = []
    for name, tree, array in _links_of(spec, relations):
        if len(clauses) == _limits.CLAUSES:
            advice = f"; {EACH_ENTRY}" if array else ""
            raise ValueError(
                f"constraints.{relations.arrays.owners.get(name, name)}: expected at most "
                f"{_limits.CLAUSES:,} limits and comparisons in all{advice}"
            )
        exact = relations.simulated.isdisjoint(names_in(tree))
        form = _form(tree, relations) if exact else None
        clauses.append(Clause(name, tree, exact, form, _is_switched(tree, relations), array))
    return clauses


class Violations:
    """Measures some clauses: the linear ones by one matrix product, the others one by one."""

    def __init__(self, clauses: Sequence[Clause], relations: Relations) -> None:
        self._clauses, self._relations = clauses, relations
        forms = {i: clause.form for i, clause in enumerate(clauses) if clause.form is not None}
        self._linear = list(forms)
        self._names = list(dict.fromkeys(name for form in forms.values() for name in form.coefficients))
        places = {name: place for place, name in enumerate(self._names)}
        self._matrix = np.zeros((len(places) + 1, len(forms)))  # the last row holds the constants
        for column, form in enumerate(forms.values()):
            rows = [*(places[name] for name in form.coefficients), -1]
            self._matrix[rows, column] = [*form.coefficients.values(), form.constant]
        trees = [clauses[i].tree for i in forms]
        self._strict = np.array([clauses[i].strict for i in forms], dtype=np.bool_)
        self._equalities = [column for column, i in enumerate(forms) if clauses[i].equality]
        rounding = np.array([FLOAT64 * self._computed(tree) for tree in trees])
        self._rounding = np.abs(self._matrix) * np.where(self._strict, rounding, -rounding)
        shares = [COARSEST if clauses[i].equality else 2 * TRANSFER for i in forms]
        self._forgivable = np.abs(self._matrix).sum(axis=0) * shares  # per unit of a row's largest value
        self._exact = np.array([clause.exact for clause in clauses], dtype=np.bool_)
        entries: dict[int, list[int]] = {}
        for i, clause in enumerate(clauses):
            if clause.array and not clause.exact:
                entries.setdefault(id(clause.array), []).append(i)
        # The comparisons of arrays that are measured in one step, each with its clauses.
        self._arrays = [
            (a, own) for own in entries.values() if (a := clauses[own[0]].array) and a.length == len(own)
        ]
        done = {*forms, *(i for _, own in self._arrays for i in own)}
        self._others = [i for i in range(len(clauses)) if i not in done]
        self._inputs: dict[Node, tuple[list[str], list[str]]] = {}

    def __call__(self, columns: Mapping[str, Floats]) -> Floats:
        """Return (rows, clauses): at most 0 where a clause holds, and NaN where it has no value.

        This is the strict measure, which the designs that the search makes must meet.
        """
        rows = len(next(iter(columns.values())))
        with np.errstate(all="ignore"):
            linear = self._of_linear(np.array([*(columns[name] for name in self._names), np.ones(rows)]).T)
            if len(self._linear) == len(self._clauses):
                return linear
            violations = np.empty((rows, len(self._clauses)))
            violations[:, self._linear] = linear
            for array, own in self._arrays:
                violations[:, own] = self._of_tree(array, columns, exact=False).T
            for i in self._others:
                violations[:, i] = self._of_tree(self._clauses[i].tree, columns, self._clauses[i].exact)
        return violations

    def of_given(self, columns: Mapping[str, Floats]) -> Floats:
        """The same for designs from anywhere: a miss that the variables' rounding explains is 0."""
        violations = self(columns)
        if not self._exact.any() or not (missed := (violations > 0) & self._exact).any():
            return violations
        with np.errstate(all="ignore"):
            largest = reduce(np.fmax, (np.abs(columns[name]) for name in self._names), np.ones(len(missed)))
            missed[:, self._linear] &= violations[:, self._linear] <= np.outer(largest, self._forgivable)
            for i in np.flatnonzero(missed.any(axis=0)).tolist():
                rows = np.flatnonzero(missed[:, i])
                some = {name: column[..., rows] for name, column in columns.items()}
                met = self._of_tree(self._clauses[i].tree, some, exact=True, given=True) <= 0
                violations[rows[np.broadcast_to(met, rows.shape)], i] = 0
        return violations

    def _of_linear(self, terms: Floats) -> Floats:
        unknown = ~np.isfinite(terms)
        terms[unknown] = 0
        violations: Floats = terms @ self._matrix
        equalities = {column: np.abs(violations[:, column]) for column in self._equalities}
        sizes = np.abs(terms)
        close = np.abs(violations) <= sizes.max(axis=0, initial=0) @ np.abs(self._rounding)
        if close.any():  # only then can rounding errors decide
            rows = close.any(axis=1)
            exact = violations[rows] + sizes[rows] @ self._rounding
            violations[rows] = np.where((exact == 0) & self._strict, _TINY, exact)
        for column, miss in equalities.items():
            violations[:, column] = miss - EQUALITY * (sizes * np.abs(self._matrix[:, column])).max(axis=1)
        if unknown.any():
            violations[unknown @ (self._matrix != 0)] = np.nan
        return violations

    def _computed(self, link: Node) -> bool:
        """Say whether a side of a comparison involves arithmetic, which rounds."""
        return any(part.parts or part.word in self._relations.derived for part in link.parts)

    def _of_tree(
        self,
        node: Node,
        columns: Mapping[str, Floats],
        exact: bool,
        given: bool = False,
        negated: bool = False,
    ) -> Any:
        choices = self._relations.choices
        if node.kind == "not":
            return self._of_tree(node.parts[0], columns, exact, given, not negated)
        if node.kind in ("and", "or") or (node.kind == "compare" and len(node.parts) > 2):
            parts = _links(node) if node.kind == "compare" else node.parts
            combine = np.minimum if (node.kind == "or") != negated else np.maximum
            return reduce(combine, (self._of_tree(part, columns, exact, given, negated) for part in parts))
        if node.kind == "if":
            condition = value(node.parts[1], columns, choices)
            branches = (self._of_tree(part, columns, exact, given, negated) for part in node.parts[::2])
            return np.where(np.isnan(condition), np.nan, np.where(condition != 0, *branches))
        if node.kind != "compare" or any(is_textual(part, choices) for part in node.parts):
            truth = value(node, columns, choices)
            return np.where(np.isnan(truth), np.nan, np.where((truth != 0) != negated, -1.0, 1.0))

        operator = _OPPOSITE[node.operators[0]] if negated else node.operators[0]
        a, b = (value(part, columns, choices) for part in node.parts)
        gap = np.where(a == b, 0.0, b - a if operator in (">", ">=") else a - b)  # inf - inf is NaN
        slack: Any = 0.0
        if exact and self._computed(node):
            size = np.abs(a) + np.abs(b)
            slack = np.where(np.isfinite(size), size, 0) * (EQUALITY / 2 if operator == "==" else FLOAT64)
        if closed := operator in ("<=", ">=", "=="):
            violation = (np.abs(gap) if operator == "==" else gap) - slack
        else:
            violation = slack + (-np.abs(gap) if operator == "!=" else gap)
            violation = np.where(violation == 0, _TINY, violation)
        if not exact:
            return violation
        on_paper = np.minimum(violation, 0) if closed else np.maximum(violation, _TINY)
        ties = self._ties(node, operator, np.abs(gap), np.abs(a) + np.abs(b), columns, given and closed)
        return np.where(ties, on_paper, violation)

    def _ties(
        self, link: Node, operator: str, gap: Any, size: Any, columns: Mapping[str, Floats], given: bool
    ) -> Any:
        """Say in which rows rounding explains the gap between the two sides of a comparison."""
        relations = self._relations
        if link not in self._inputs:
            whole = all(is_whole(part, relations.whole) for part in link.parts)
            sources = set() if whole else relations.sources(names_in(link))
            self._inputs[link] = (
                [name for name in relations.variables if name in sources],
                [name for name in relations.evaluation_order if name in sources],
            )
        variables, derived = self._inputs[link]
        continuous = [name for name in variables if name not in relations.discrete]
        if not variables or (continuous and not given and not _is_switched(link, relations)):
            return False  # with continuous variables, the search stays a little inside the limit
        size = sum((np.abs(columns[name]) for name in variables), size)
        close = (gap > 0) & np.isfinite(gap) & (operator == "==" or gap <= _CLOSE * size)
        if not close.any():
            return False

        def error(of_continuous: Iterable[Floats]) -> Any:
            errors = {
                name: FLOAT64 * np.abs(columns[name]) for name in variables if name not in relations.whole
            }
            errors.update(zip(continuous, of_continuous, strict=True))
            for name in derived:
                errors[name] = with_error(relations.derived[name].tree, columns, errors, relations.choices)[1]
            return sum(with_error(part, columns, errors, relations.choices)[1] for part in link.parts)

        values = np.abs([columns[name] for name in continuous])
        if continuous and given and operator == "==":
            return close & (gap <= error(written_errors(values.T).T)) & (gap <= error(COARSEST * values))
        return close & (gap <= error((TRANSFER if given else EQUALITY / 2) * values))
