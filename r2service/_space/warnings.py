"""What is legal in a spec, but seldom meant."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from r2service._errors import suggest
from r2service._space.cube import Cube
from r2service._spec.box import Box, baseline_design
from r2service._spec.clauses import Violations, analysed
from r2service._spec.condition_tables import design_spec, run_spec
from r2service._spec.formulas import NAMES, names_in
from r2service._spec.model import SessionSpec
from r2service._spec.scatter import reliability_warnings
from r2service._spec.typed_out import typed_out
from r2service._spec.validation import misplaced

_MOST = 50  # names that one check looks at, because each takes time
_DESIGNS = 500  # random ones, on which a constraint is tried


def warnings(stated: SessionSpec) -> list[str]:
    stated = typed_out(stated)
    spec = run_spec(stated)
    relations, clauses = analysed(spec)
    found = reliability_warnings(stated)
    equalities = {clause.constraint for clause in clauses if clause.equality}
    for name, limits in spec.constraints.items():
        if not isinstance(limits, str) and limits.min == limits.max and name not in equalities:
            found.append(
                f"constraints.{name}: min equals max, so only exactly {limits.max:.15g} is feasible; "
                "unless the value is a count or a flag, give a band around it"
            )
    used = {name for formula in relations.comparisons.values() for name in relations.uses(formula)}
    used = relations.sources([*used, *spec.objectives, *spec.constraints, *relations.conditions])
    unused = [name for name in spec.derived if name not in used][:_MOST]
    found += [f"derived.{name}: no formula uses it{misplaced(name)}" for name in unused if misplaced(name)]
    for name in relations.measured[:_MOST]:
        if name not in spec.outputs and (hint := suggest(name, unused)):
            found.append(f"{name} is neither a variable nor derived, so the simulator must report it{hint}")
    if not (spec.objectives or relations.measured):
        found.append("outputs: there are none, so nothing that the simulator reports is kept; list them")
    if spec.sample and spec.sample.count == spec.budget is not None and stated.baseline is not None:
        found.append("sample: the baseline takes one run of the budget, so the sample's last is left out")
    if stated.baseline is not None:
        relations, clauses = analysed(stated if spec is stated else design_spec(stated))
        x = baseline_design(stated.baseline, Box(stated.variables), relations)
        known = [clause for clause in clauses if clause.exact]
        met = Violations(known, relations).of_given(relations.evaluate(x[None]))[0] <= 0
        if broken := dict.fromkeys(c.constraint for c, holds in zip(known, met, strict=True) if not holds):
            found.append(f"baseline: it breaks {', '.join(broken)}; it is evaluated, but is infeasible")
    return [*found, *_of_held_values(spec), *_of_switched_parts(spec)]


def _of_held_values(spec: SessionSpec) -> Iterator[str]:
    """Find constraints that reject designs because of the value at which an inactive variable is held.

    A held 0 usually means "absent", as in a mixture. It is reported only if it rejects every such design.
    """
    relations, clauses = analysed(spec)
    clauses = [clause for clause in clauses if clause.exact]
    used = relations.sources(name for clause in clauses for name in names_in(clause.tree))
    if used.isdisjoint(relations.conditions):
        return
    cube, violations = Cube(spec.variables), Violations(clauses, relations)
    # Some lie on the bounds, where a condition such as `a > 0` is false.
    free = cube.decode(np.random.default_rng(0).uniform(-0.1, 1.1, (_DESIGNS, len(cube.levels))))
    x = relations.held(free)
    active = relations.active(x)
    for name in islice((name for name in relations.conditions if name in used), _MOST):
        column = list(spec.variables).index(name)
        if not len(rows := np.flatnonzero(~active[:, column])):
            continue
        varied, columns = x[rows], relations.evaluate(x[rows])
        varied[:, column] = free[rows, column]
        g, otherwise = violations(columns), violations(relations.evaluate(varied, hold=False))
        if columns[name][0] == 0:
            rejecting = (g > 0).all(axis=0) & (otherwise <= 0).any(axis=0)
            rejecting &= np.array([not clause.equality for clause in clauses])
        else:
            rejecting = ((g > 0) & ~np.isclose(g, otherwise, rtol=1e-9, atol=0)).any(axis=0)
        variable = spec.variables[name]
        held = repr(variable.choices[0]) if variable.choices else f"{columns[name][0]:.15g}"
        absent = "" if variable.choices else f", or count it as 0 with ({name} if {variable.when} else 0)"
        for constraint in dict.fromkeys(clauses[i].constraint for i in np.flatnonzero(rejecting)):
            text = spec.constraints[constraint]
            rule = text if isinstance(text, str) and len(text) < 100 else "..."
            yield (
                f"constraints.{constraint}: while {name} is inactive it is held at {held}, which rules out "
                "some or all such designs; to apply the constraint only while it is active, "
                f'write "not ({variable.when}) or ({rule})"{absent}'
            )


def _of_switched_parts(spec: SessionSpec) -> Iterator[str]:
    """Find parts of a mixture, `a if use_a else 0`, whose variable goes on varying while it is left out."""
    relations, clauses = analysed(spec)
    parts = relations.sources(name for clause in clauses if clause.switched for name in names_in(clause.tree))
    for name, formula in relations.derived.items():
        if name in parts and formula.tree.kind == "if":
            amount, condition, otherwise = formula.tree.parts
            variable = spec.variables.get(amount.word) if amount.kind in NAMES else None
            switched = otherwise.kind == "number" and amount.word not in names_in(condition)
            if variable and not variable.when and switched:
                yield (
                    f"derived.{name}: {amount.word} is still varied while it is left out, so one mixture "
                    f"may be evaluated twice; give variables.{amount.word} the same condition as its `when`"
                )
