"""Has it converged? The front's quality as results came in, and what its last stretch says.

Quality is the hypervolume, in one box for the whole curve: from the present front's best values to a tenth
of its range beyond its worst. With one objective it is the best value so far. The curve goes by what is
spent, which is the number of results unless there are fidelities. A design counts from the run that completed
it, with its present verdict.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from r2service._analysis.history import History
from r2service._arrays import Bools, Floats, Ints
from r2service._optimizers.rays import Rays

_POINTS = 200  # on the curve
_MARGIN = 0.1  # of the front's range, by which the box reaches past its worst values
_RECENT = 5  # the verdict is on the last fifth of what is spent
_TOO_FEW = 30  # results for any verdict
_TOO_FEW_TO_LEVEL = 100  # a handful of results without gain is common long before the end
_LEVEL, _SLOW = 0.001, 0.01  # shares of the hypervolume
_WORK = 300_000_000  # results times objectives times rays, which sets the number of rays
_RAYS = (256, 4096)


@dataclass(frozen=True)
class Convergence:
    verdict: str
    detail: str
    spent: list[float] = field(default_factory=list)
    """Points in the course of the search. A run of the truth costs 1."""
    quality: list[float] = field(default_factory=list)
    """At each: the share of the present hypervolume or, with one objective, its best value."""
    recent: float = 0
    """The verdict is on what came after so much was spent."""

    @property
    def line(self) -> str:
        return f"{self.verdict}: {self.detail}"


def convergence(history: History) -> Convergence:
    if not history.layout.objectives:
        return Convergence("no search", "the spec has no objective")
    if not len(history.sound):
        return Convergence("no front yet", _why_no_front(history))
    arrivals = history.spent[history.known_at(history.sound)]
    sound, arrivals = history.sound[arrivals.argsort(kind="stable")], np.sort(arrivals)
    total = float(history.spent[-1])
    recent = round(total - math.ceil(total / _RECENT), 9)
    marks = np.union1d(np.linspace(0, total, _POINTS + 1).astype(np.int64), [recent, total])
    counts, earlier = arrivals.searchsorted(marks, "right"), int((arrivals <= recent).sum())
    unit = "spent" if history.layout.stated.fidelities else "results" if history.cases is None else "runs"
    stretch = f"the last {total - recent:,.0f} of {round(total, 1):,.12g} {unit}"
    if history.f.shape[1] == 1:
        marks, counts = marks[counts > 0], counts[counts > 0]
        quality = np.minimum.accumulate(history.f[sound, 0])[counts - 1] * history.layout.columns.signs[0]
        gain, detail = _best_value_gain(history, sound, earlier, stretch)
    else:
        quality = _hypervolumes(_depths(history, sound), counts)
        gain = 1 - quality[marks == recent][0]
        detail = f"{stretch} added {_percent(gain)} of the front's hypervolume"

    # Many runs of a few designs say little, and so do many cheap runs.
    tried = total if history.cases is None else min(total, len(history.designs))
    useful = float(np.diff(history.spent, prepend=0)[_useful(history) & (history.spent > recent)].sum())
    if tried < _TOO_FEW:
        what = f"{unit if tried == total else 'designs'}".removesuffix("s" if tried == 1 else "")
        verdict, detail = "too early to tell", f"only {round(tried, 1):g} {what} so far"
    elif not earlier:
        verdict, detail = "too early to tell", f"the first feasible design came in {stretch}"
    elif gain >= _SLOW:
        verdict = "still improving"
    elif useful < (total - recent) / 10:
        did = "gave a feasible design" if history.cases is None else "went to a design that may be feasible"
        verdict, detail = "stalled", f"{detail}, but {f'{useful:.4g}' if useful else 'none'} of them {did}"
    elif tried < _TOO_FEW_TO_LEVEL:
        verdict = "too early to tell"
    else:
        verdict = "improving slowly" if gain >= _LEVEL else "levelled off"
    if ignored := len(history.feasible) - len(sound):
        detail += f" (leaving out {ignored:,} with a huge value that looks like a penalty)"
    return Convergence(verdict, detail, marks.tolist(), quality.tolist(), recent)


def _useful(history: History) -> Bools:
    """Say which runs were work on the front. So is a repeat, or a run of a design that was then dropped."""
    useful = history.table.feasible & ~history.penalised
    if (cases := history.cases) is not None:
        useful &= ~(cases.failed | cases.excess().any(axis=1))[cases.design]
    return np.asarray(useful)


def _why_no_front(history: History) -> str:
    if not len(history):
        return "there are no results"
    if not len(history.completed):
        if (history.table.status == "failed").all():
            return "every evaluation has failed"
        return "every result has failed, or is withdrawn, outside the space or incomplete"
    if history.cases is not None and not len(history.feasible):
        if len(history.judged) and history.layout.scatter:
            return "no design is known to reach the reliability"
        if len(history.judged):
            return "no design that has all its runs meets every constraint"
        return "no design has all the runs that it needs"
    if not len(history.feasible):
        return "no result meets every constraint"
    return "every feasible result has a huge value that looks like a penalty"


def _percent(share: float) -> str:
    return "under 0.01%" if share < 1e-4 else f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def _best_value_gain(history: History, sound: Ints, earlier: int, stretch: str) -> tuple[float, str]:
    """Return the recent gain, as a share of all gain since a typical early result, and a sentence on it."""
    [name], [sign] = history.layout.objectives, history.layout.columns.signs
    f = history.f[sound, 0]
    now, before = f.min(), f[:earlier].min(initial=np.inf)
    if now == before or math.isinf(before):
        return 0.0, f"{stretch} did not improve on {name} = {now * sign:.6g}"
    gain = float((before / 2 - now / 2) / (max(np.median(f[:_TOO_FEW] / 2), before / 2) - now / 2))
    digits = next(n for n in range(6, 18) if f"{now:.{n}g}" != f"{before:.{n}g}")
    change = f"from {before * sign:.{digits}g} to {now * sign:.{digits}g}"
    return gain, f"{stretch} took {name} {change}, {_percent(gain)} of all its gain"


def _depths(history: History, sound: Ints) -> Floats:
    """Return how far inside the box each sound result lies: 1 at the best values, 0 at its far sides."""
    f = history.f[sound] / 4  # so that no difference overflows
    front = history.f[history.sound_front] / 4
    best = f.min(axis=0)
    side = (front.max(axis=0) - best) * (1 + _MARGIN)
    # Where the front has no extent, as when one design is best in everything, the results give the scale.
    for column in np.flatnonzero(side == 0):
        worse = f[f[:, column] > best[column], column][:_TOO_FEW]
        side[column] = np.median(worse) - best[column] if len(worse) else 1.0
    with np.errstate(over="ignore"):
        return np.asarray((1 - (f - best) / side).clip(0, 1))


def _hypervolumes(depths: Floats, counts: Ints) -> Floats:
    """Return the hypervolume of the first `count` points, for each count, as a share of that of all.

    One set of rays serves all counts, so the curve never falls, and each point is looked at once.
    """
    inside = np.flatnonzero(depths.all(axis=1))
    points, counts = depths[inside], np.searchsorted(inside, counts)
    count = int(np.clip(_WORK // max(points.size, 1), *_RAYS))
    rays = Rays(count, depths.shape[1], np.random.default_rng(0))
    best, volumes = rays.best(points[:0]), []
    for start, stop in zip([0, *counts[:-1]], counts, strict=True):
        best = np.maximum(best, rays.best(points[start:stop]))
        volumes.append(rays.volume(best))
    return np.asarray(np.array(volumes) / (volumes[-1] or 1.0))
