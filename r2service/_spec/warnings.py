"""What is legal in a spec, but seldom meant."""

from r2service._errors import suggest
from r2service._spec.box import Box, baseline_design
from r2service._spec.clauses import Violations, analysed
from r2service._spec.model import SessionSpec
from r2service._spec.validation import misplaced


def warnings(spec: SessionSpec) -> list[str]:
    relations, clauses = analysed(spec)
    found = []
    equalities = {clause.constraint for clause in clauses if clause.equality}
    for name, limits in spec.constraints.items():
        if not isinstance(limits, str) and limits.min == limits.max and name not in equalities:
            found.append(
                f"constraints.{name}: min equals max, so only exactly {limits.max:.15g} is feasible; "
                "unless the value is a count or a flag, give a band around it"
            )
    used = {name for formula in relations.comparisons.values() for name in relations.uses(formula)}
    used = relations.sources([*used, *spec.objectives, *spec.constraints, *relations.conditions])
    unused = [name for name in spec.derived if name not in used][:50]  # comparing names is slow
    found += [f"derived.{name}: no formula uses it{misplaced(name)}" for name in unused if misplaced(name)]
    for name in relations.measured[:50]:
        if name not in spec.outputs and (hint := suggest(name, unused)):
            found.append(f"{name} is neither a variable nor derived, so the simulator must report it{hint}")
    if spec.baseline is not None:
        x = baseline_design(spec.baseline, Box(spec.variables), relations)
        known = [clause for clause in clauses if clause.exact]
        met = Violations(known, relations).of_given(relations.evaluate(x[None]))[0] <= 0
        if broken := dict.fromkeys(c.constraint for c, holds in zip(known, met, strict=True) if not holds):
            found.append(f"baseline: it breaks {', '.join(broken)}; it is evaluated, but is infeasible")
    return found
