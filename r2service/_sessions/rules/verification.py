"""Measures a design's yield on the real simulator, by putting random builds of it next in line."""

import numpy as np

from r2service._errors import InvalidArgumentError
from r2service._sessions import checks
from r2service._sessions.rules import candidates, results
from r2service._sessions.state.live import LiveSession


def verify(live: LiveSession, id_: int, builds: int, request_id: str) -> int:
    """Return how many runs that takes. A build is run in each case that a verdict needs, at the truth."""
    if (earlier := live.earlier("verify", request_id)) is not None:
        return int(earlier)
    layout, ledger = live.layout, live.ledger
    if layout.scatter is None or layout.conditions is None:
        raise InvalidArgumentError("verify: the spec has no [tolerances], so every build is the same")
    live.require_issued([id_])
    design = results.finished_results(live, [id_])[0].nominal()[:, : layout.conditions.design_width]
    if layout.designs.space.outside(design)[0]:
        raise InvalidArgumentError(f"id: the design of result {id_} lies outside the present bounds")
    each = layout.conditions.all_runs(layout.designs.space.held(design))
    checks.batch_size(builds * len(each), layout.width, "runs")

    nominal = np.tile(each, (builds, 1))
    rng = np.random.default_rng([layout.spec.seed or 0, ledger.builds])
    built = layout.scatter.built(nominal, layout.scatter.draws(builds, rng).repeat(len(each), axis=0))
    numbers = (ledger.builds + 1 + np.arange(builds)).repeat(len(each))
    count = candidates.put_in_line(
        live, live.codec.stored(np.column_stack([nominal, built, numbers]), layout)
    )
    ledger.builds += builds
    if ledger.budget is not None:
        candidates.set_budget(live, ledger.budget + count)
    live.remember("verify", request_id, count)
    return count
