"""Repeats of a design that disagree, in a spec that does not expect them to."""

import numpy as np

from r2service._insight.evidence import Evidence
from r2service._insight.wording import UPDATE, amount, apart, command

_OF_SPREAD, _OF_SIZE = 1e-3, 1e-6  # below these shares of the spread or the value, it is only rounding


def disagreeing(evidence: Evidence) -> list[str]:
    spec, designs = evidence.spec, evidence.designs
    if spec.noisy or len(designs) == len(designs.rows):
        return []
    differs, worst, example = np.zeros(len(designs), dtype=np.bool_), 0.0, (0, 0)
    for output in np.flatnonzero(evidence.columns.needed).tolist():
        mean, count, squares, _ = designs.replicates(output)
        if (count > 1).any():
            spread = np.subtract(*np.nanquantile(mean, [0.75, 0.25]))
            tolerance = np.maximum(_OF_SPREAD * spread, _OF_SIZE * np.abs(np.nan_to_num(mean))) + 1e-15
            excess = np.sqrt(squares / np.maximum(count - 1, 1)) / tolerance
            differs |= excess > 1
            if excess.max() > worst:
                worst, example = excess.max(), (int(excess.argmax()), output)
    if not differs.any():
        return []
    design, output = example
    rows, name = designs.rows[designs.of_row == design], evidence.columns.measured[output]
    values = evidence.real[rows, output]
    a, b = rows[np.sort([np.nanargmin(values), np.nanargmax(values)])]
    digits = apart(*evidence.real[[a, b], output])
    first, second = (
        f"{amount(spec, name, evidence.real[row, output], digits)} in result {evidence.ids[row]}"
        for row in (a, b)
    )
    repeated = np.count_nonzero(np.bincount(designs.of_row) > 1)
    withdraw = command("withdraw", spec.name, "ID", options=["--reason", "TEXT"])
    return [
        f"Repeats disagree for {differs.sum():,} of {repeated:,} repeated designs: "
        f"{name} is {first} and {second}. "
        f"If that is noise, set `noisy = true` and {UPDATE}. If one result is wrong, run {withdraw}."
    ]
