"""Finds the parts of a spec's formulas that reduce a curve to one number, and which of those are misfits."""

from collections.abc import Iterable, Iterator

from r2service._spec.formulas import names_in, walk
from r2service._spec.relations import Relations
from r2service._spec.syntax import Node


def _reductions(relations: Relations, trees: Iterable[Node]) -> Iterator[tuple[Node, set[str]]]:
    """Yield each `rms`, `sum` and so on in these formulas, with the columns from which it is computed."""
    for tree in trees:
        for node in walk(tree):
            if node.kind == "reduce":
                yield node, relations.sources(names_in(node))


def _trees(relations: Relations, names: Iterable[str]) -> list[Node]:
    """Return the formulas of single numbers from which these columns are computed."""
    sources = relations.sources(names)
    return [
        formula.tree
        for name, formula in relations.derived.items()
        if name in sources and not formula.tree.length and name not in relations.arrays.owners
    ]


def reduced_curves(relations: Relations, judged: list[str]) -> list[str]:
    """Return the curves that are reduced on the way to the `judged` columns, or in a comparison."""
    trees = [*_trees(relations, judged), *(one.tree for one in relations.comparisons.values())]
    read = {name for _, sources in _reductions(relations, trees) for name in sources}
    return [curve for curve in relations.curves if not read.isdisjoint(relations.arrays.entries(curve))]


def residuals(relations: Relations, objective: str) -> list[Node]:
    """Return the differences between curves and data whose size an objective measures, if there are any."""
    compared, found = {fit.column for fit in relations.arrays.fits}, []
    if compared.isdisjoint(relations.sources([objective])):
        return []
    for node, sources in _reductions(relations, _trees(relations, [objective])):
        inside = node.parts[0] if node.word == "rms" else _signed(node.parts[0], relations)
        has_data = not compared.isdisjoint(sources) or any(part.kind == "data" for part in walk(node))
        if inside and has_data and not sources.isdisjoint(relations.measured):
            found.append(inside)
    return found


def _signed(node: Node, relations: Relations) -> Node | None:
    """Return what a square or an absolute value is taken of. The root of a square's weights goes inside."""
    if (node.kind == "power" and node.parts[1].number == 2) or (node.kind == "call" and node.word == "abs"):
        return node.parts[0]
    if node.span and node.span.name in relations.derived and len(node.span.names) == len(node.span.all_names):
        return _signed(relations.derived[node.span.name].tree, relations)
    if node.kind == "product" and "%" not in node.operators:
        simulated = [part for part in node.parts if not relations.simulated.isdisjoint(names_in(part))]
        if (
            len(simulated) == 1
            and simulated[0].kind == "power"
            and (inside := _signed(simulated[0], relations))
        ):
            roots = (
                inside if p is simulated[0] else Node("call", p.at, (p,), word="sqrt") for p in node.parts
            )
            return node._replace(parts=tuple(roots))
    return None
