"""What `bench` and `demo` share: evaluate a test problem for a session, and judge the front."""

import time
from dataclasses import dataclass

import numpy as np

from r2service import Session, indicators
from r2service._client import handle_of
from r2service._optimizers.weights import fitted
from r2service._worker.leases import LeaseKeeper
from r2service._worker.progress import ProgressBar
from r2service.problems import Problem

_TRUE_FRONT_POINTS = 5000
_MEASURED_POINTS = 5000  # a larger front is thinned, so that measuring takes seconds at most
_R2_WEIGHTS = 500
_REFERENCE = 1.1
_LONGEST_WAIT = 1.0


def evaluate_until_done(session: Session, problem: Problem, batch_size: int) -> None:
    handle = handle_of(session)
    with ProgressBar(handle) as bar, LeaseKeeper(handle) as leases:
        while not (batch := leases.ask(batch_size)).done:
            if len(batch):
                session.tell(batch.ids, problem.evaluate(batch.x))
                for id_ in batch.ids.tolist():
                    leases.drop(id_)
            else:  # other workers hold the rest
                time.sleep(min(batch.retry_after or _LONGEST_WAIT, _LONGEST_WAIT))
            bar.update()


@dataclass(frozen=True)
class FrontQuality:
    session: str
    algorithm: str
    evaluations: int
    front_size: int
    ranges: dict[str, tuple[float, float]]
    indicators: dict[str, float]

    def __str__(self) -> str:
        size = f"{self.front_size:,} of {self.evaluations:,} results are on the front"
        lines = [f"{self.session} ({self.algorithm}): {size}"]
        lines += [f"  {name:<18}{low:.4f} to {high:.4f}" for name, (low, high) in self.ranges.items()]
        if self.indicators:
            lines.append("Quality, with the true front scaled to run from 0 to 1:")
            lines += [f"  {name:<18}{value:.4f}  {_BEST[name]}" for name, value in self.indicators.items()]
        return "\n".join(lines)


_BEST = {
    "hypervolume": "larger is better",
    "hypervolume_share": "of the true front's",
    "igd_plus": "0 is best",
    "delta_2": "0 is best",
    "r2": "smaller is better",
    "spacing": "0 is even",
}


def summarise(session: Session, problem: Problem) -> FrontQuality:
    front = session.front().objectives
    ranges, measures = {}, {}
    if len(front):
        ends = zip(front.min(axis=0).tolist(), front.max(axis=0).tolist(), strict=True)
        ranges = dict(zip(session.spec.objectives, ends, strict=True))
        true = problem.front(_TRUE_FRONT_POINTS)
        ideal, span = true.min(axis=0), np.ptp(true, axis=0)
        thinned = front if len(front) <= _MEASURED_POINTS else session.front(_MEASURED_POINTS).objectives
        found, true = (thinned - ideal) / span, (true - ideal) / span
        volume = indicators.hypervolume(found, _REFERENCE)
        measures = {
            "hypervolume": volume,
            "hypervolume_share": volume / indicators.hypervolume(true, _REFERENCE),
            "igd_plus": indicators.igd_plus(found, true),
            "delta_2": indicators.delta_p(found, true),
            "r2": indicators.r2(found, fitted(problem.objectives, _R2_WEIGHTS), ideal=0),
            "spacing": indicators.spacing(found) if len(found) > 1 else 0.0,
        }
    completed = session.status().completed
    return FrontQuality(session.name, session.spec.algorithm, completed, len(front), ranges, measures)
