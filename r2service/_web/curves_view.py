"""One design's arrays as curves, each over the data that a formula compares it with."""

from collections.abc import Iterator, Mapping

import numpy as np

from r2service._arrays import Floats, Ints
from r2service._sessions.layout import Layout
from r2service._sessions.rows import Rows
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._spec.arrays import CurveFit
from r2service._spec.formulas import value, walk
from r2service._spec.model import Constraint
from r2service._web.page_columns import View, entries_of, json_numbers

_FIGURES = 48
_POINTS = 1000  # of one figure


def curves_view(runs: Rows) -> View:
    """Return a figure for each array in each case, given a design's runs. Those with data come first."""
    layout, arrays = runs.layout, runs.layout.arrays
    cases: list[str | None] = [None]
    if layout.conditions:
        standing = WorstCases(runs).sound[0]
        names = layout.conditions.case_names
        cases = [names[case] if names else None for case in np.flatnonzero(standing >= 0).tolist()]
        runs = runs[standing[standing >= 0]]
    numbers = layout.columns.evaluate(runs.x, runs.y)
    varying = layout.relations.varying(layout.typed_out.variables)

    wanted: list[tuple[str, int, str | None, CurveFit | None]] = []
    for name in arrays.lengths:
        first = arrays.entries(name)[0]
        if first in layout.spec.variables and layout.spec.variables[first].choices:
            continue
        for row, case in enumerate(cases if first in varying else [None] * bool(cases)):
            fits = {fit.data: fit for fit in arrays.fits if fit.curve == name and fit.case in (None, case)}
            wanted += [(name, row, case, fit) for fit in fits.values()] or [(name, row, case, None)]
    wanted.sort(key=lambda figure: (figure[3] is None, figure[0] not in arrays.curves))
    figures = [_figure(layout, numbers, *figure) for figure in wanted[:_FIGURES]]
    return {"figures": [figure for figure in figures if figure], "more": len(wanted[_FIGURES:])}


def _figure(
    layout: Layout, numbers: Mapping[str, Floats], name: str, row: int, case: str | None, fit: CurveFit | None
) -> View | None:
    arrays, units = layout.arrays, layout.stated.units
    values, data = entries_of(layout, name, numbers)[row], None
    over, rule = arrays.curves.get(name), layout.stated.constraints.get(name)
    limits = [rule.min, rule.max] if isinstance(rule, Constraint) else []
    at = np.array(arrays.axis(name) if over else range(len(values)), dtype=np.float64)
    label, unit = name, units.get(name)
    if fit:
        listed = arrays.data[fit.data]
        data = np.array(listed[case or ""] if isinstance(listed, dict) else listed, dtype=np.float64)
        data = np.append(data, np.full(len(values), np.nan))[: len(values)]
        for converted in _converted(layout, numbers, fit):
            values, label, unit, limits = converted[:, row], f"{name}, converted", units.get(fit.data), []
    if not np.isfinite(values).any():
        return None
    kept = _thinned(values if data is None else values - data, at)
    residuals = np.empty(0) if data is None else (values - data)[np.isfinite(values - data)]
    with np.errstate(over="ignore"):
        rms = json_numbers(np.sqrt(np.mean(residuals[None] ** 2, axis=1)))[0] if len(residuals) else None
    return {
        "name": label,
        "unit": unit,
        "case": case,
        "over": over and {"name": over, "unit": units.get(over)},
        "limits": [limit for limit in limits if limit is not None],
        "at": json_numbers(at[kept]),
        "values": json_numbers(values[kept]),
        "data": fit
        and data is not None
        and {"name": fit.data, "values": json_numbers(data[kept]), "rms": rms},
    }


def _converted(layout: Layout, numbers: Mapping[str, Floats], fit: CurveFit) -> Iterator[Floats]:
    """Yield (entries, rows) if a formula converts the curve first, as `20 * log10(gain) - dB` does."""
    relations = layout.relations
    formula = relations.derived.get(fit.column) or relations.comparisons.get(fit.column)
    trees = [formula.tree, *(inner.tree for _, inner in formula.terms.values())] if formula else []
    for node in (node for tree in trees for node in walk(tree)):
        if node.kind != "sum" or node.operators != ("-",):
            continue
        for data, model in node.parts, node.parts[::-1]:
            plain = model.span is not None and model.span.name == fit.curve
            if data.span is not None and data.span.name == fit.data and model.length and not plain:
                with np.errstate(all="ignore"):
                    part = value(model, numbers, relations.choices)
                whole = np.full(numbers[fit.curve].shape, np.nan)
                whole[list(data.span.indices)] = part
                if np.isfinite(whole).any():  # it is not, if the formula only picks the curve of one case
                    yield whole
                return


def _thinned(values: Floats, at: Floats) -> Ints:
    """Return the places to draw, in the order of `at`. Each stretch of a long curve keeps its extremes."""
    order = at.argsort(kind="stable")
    if len(order) <= _POINTS:
        return order
    values = np.where(np.isfinite(values), values, 0)[order]
    stretches = np.array_split(np.arange(len(order)), _POINTS // 2 - 1)
    ends = [own[[values[own].argmin(), values[own].argmax()]] for own in stretches]
    return np.asarray(order[np.unique(np.concatenate([[0, len(order) - 1], *ends]))])
