"""One step of the search: new designs for the reliable front, and probes where a yield is in doubt."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from moocore import is_nondominated
from scipy.spatial.distance import cdist

from r2service._arrays import Bools, Floats, Ints
from r2service._reliability.assessment import Assessor
from r2service._reliability.descent import Descent
from r2service._reliability.outlook import Outlook, outlook_of
from r2service._space.space import Space

_RAYS = 512  # directions on which hypervolume is measured
_REFERENCE = 1.2  # the reference point, in widths of the front from its best values
_PAST_THE_ENDS = 0.3  # anchors reach so many widths past the front, to extend it
_EXTREME = (0.15, 0.4)  # the share of cautious, and of bold, descents that seek an end of the front
_TRADE_OFF = 0.01  # a design that gains less than this per width lost elsewhere does not widen the front
_RADII = (0.05, 0.4)  # of a descent's first step, as shares of the ranges
_SLOPES = 400  # descents times variables, at most, which bounds the time
_GLOBAL_STARTS = 0.25  # the share of descents that start from random designs
_SPARE = 0.1  # standard deviations that a new design keeps from its limits, so that it survives a refit
_SPACING = 1e-3  # the least distance between designs in the cube
# Bold designs ignore the models' error in their margins. They teach the models; the others must hold.
_BOLD = ([0.2, 0.7, 0.9], [0.8, 0.4, 0.0])  # their share, by the share of the budget that is spent
_OPTIMISM = 1.0  # standard errors by which their objectives are taken to be better
_PROBES = ([0.05, 0.5], [0.0, 0.25])  # the share of probes, by the front's error over its scatter
_LEAST_DOUBT = 0.01  # a design with a lower ratio than that is never probed
_HOPE = 0.3  # a design is hopeful if an error of the models of so many deviations would make it reliable
_WIDE = 1.4  # a probe for an objective lies so much farther out than a typical build


class StepEffort(NamedTuple):
    step_share: float  # designs and probes that are planned at once, as a share of the designs so far
    starts: tuple[int, int]  # the fewest and the most descents
    steps: int  # of each descent
    trials: int  # random designs, and as many neighbours of the front


EFFORTS = {
    "low": StepEffort(1 / 4, (3, 12), 3, 12),
    "medium": StepEffort(1 / 7, (4, 24), 5, 20),
    "high": StepEffort(1 / 10, (5, 32), 6, 32),
}


class Tried(NamedTuple):
    """The designs so far that are allowed, or a sample of them."""

    x: Floats
    waiting: Bools  # their runs have not all ended
    barred: Bools  # their own runs keep them off the front, whatever the models say
    unfinished: Floats  # further designs, which lack some runs; they may be chosen like new ones


class Probe(NamedTuple):
    design: Floats
    case: int
    draw: Floats


class ReliableStep:
    """`worth` weighs what each design gains, and is 0 if it cannot be run. `progress` goes from 0 to 1."""

    def __init__(
        self,
        assessor: Assessor,
        space: Space,
        tried: Tried,
        worth: Callable[[Floats], Floats],
        progress: float,
        rng: np.random.Generator,
    ) -> None:
        self._assessor, self._space, self._tried, self._worth, self._rng = (
            assessor,
            space,
            tried,
            worth,
            rng,
        )
        self._progress = progress
        self._known = known = outlook_of(assessor, tried.x)
        # Each margin without the models' error, and with the benefit of some of it.
        scale = np.hypot(known.std, known.error) + 1e-300
        hopeful = known.mean + (known.margin - known.mean) * known.std / scale - _HOPE * known.error
        self._hopeful: Bools = np.asarray((hopeful <= 0).all(axis=1) & ~tried.barred)
        self._reliable: Bools = np.where(tried.waiting, self._hopeful, (known.excess <= 0) & ~tried.barred)

    def plan(self, count: int, effort: StepEffort) -> tuple[Floats, list[Probe]]:
        """Return new designs and probes: `count` together, or fewer if no more would gain anything."""
        rng, doubts = self._rng, self._doubts()
        share = np.interp(doubts[doubts > 0].mean() if doubts.any() else 0, *_PROBES)
        new = count - int(share * count + rng.random())
        bold = int(np.interp(self._progress, *_BOLD) * new + rng.random())
        designs = self._tried.x[:0]
        for is_bold, total in ((True, bold), (False, new)):
            if wanted := total - len(designs):
                pool = self._pool(wanted, effort, is_bold)
                designs = np.vstack([designs, self._chosen(pool, wanted, is_bold, designs)])
        probed = np.argsort(-doubts * rng.uniform(0.5, 1, len(doubts)))[: count - len(designs)]
        return designs, [self._probe(design) for design in probed[doubts[probed] > _LEAST_DOUBT]]

    def _standing(self, bold: bool) -> Outlook:
        """Return the tried designs, with an excess of at most 0 for just those that count as reliable."""
        excess = self._known.excess
        excess = np.where(self._tried.barred, excess.clip(1), excess.clip(1e-9))
        return self._known._replace(excess=np.where(self._hopeful if bold else self._reliable, 0, excess))

    def _scale(self, seen: Outlook) -> tuple[Floats, Floats]:
        """Return the best values and the widths of the reliable front, or else of the nearest designs."""
        near = seen.f[seen.excess <= max(0.0, seen.excess.min())]
        typical = np.ptp(np.quantile(seen.f, [0.1, 0.9], axis=0), axis=0)
        typical = np.where(typical > 0, typical, 1)
        tilted = near / typical + _TRADE_OFF * (near / typical).sum(axis=1, keepdims=True)
        front = near[_front(tilted)]
        return front.min(axis=0), np.maximum(
            np.ptp(front, axis=0), typical * (0.01 if len(front) > 4 else 0.3)
        )

    def _neighbours(self, seen: Outlook, count: int) -> Floats:
        """Return designs between two near ones of the front, and some with one variable drawn anew."""
        rng, good = self._rng, seen.take(seen.excess <= max(0.0, np.quantile(seen.excess, 0.05)))
        u = self._space.encode(good.x[_front(good.f)])
        first = rng.integers(len(u), size=count)
        second = cdist(u[first], u).argsort(axis=1)[np.arange(count), rng.integers(1, 4, count) % len(u)]
        between = (
            u[first] + rng.uniform(0.2, 0.8, (count, 1)) * (u[second] - u[first]) * ~self._space.categorical
        )
        changed = np.flatnonzero((rng.random(count) < 0.4) | (first == second))
        axes, levels = rng.integers(u.shape[1], size=len(changed)), self._space.levels
        stepping = (levels[axes] > 0) & ~self._space.categorical[axes]
        next_level = between[changed, axes] + rng.choice([-1, 1], len(axes)) / np.maximum(levels[axes], 1)
        between[changed, axes] = np.where(stepping, next_level, rng.random(len(axes)))
        return self._space.decode(between)

    def _pool(self, count: int, effort: StepEffort, bold: bool) -> Outlook:
        """Return untried designs to choose from: random ones, the ends of descents, and their neighbours."""
        rng, space = self._rng, self._space
        known, look = (
            self._standing(bold),
            partial(outlook_of, self._assessor, caution=not bold, spare=_SPARE),
        )
        random = space.decode(space.sample(effort.trials, rng))
        trials = look(np.vstack([random, self._neighbours(known, effort.trials), self._tried.unfinished]))
        seen = trials.joined(known)
        best, widths = self._scale(seen)
        n, m = int(np.clip(min(1.5 * count, _SLOPES / len(space.levels)), *effort.starts)), len(best)
        anchors = best + widths * (_simplex(n, m, rng) * (1 + _PAST_THE_ENDS * m) - _PAST_THE_ENDS)
        for i in np.flatnonzero(rng.random(n) < _EXTREME[bold]):  # these heed only one objective
            anchors[i] = best + 100 * widths * (np.arange(m) != rng.integers(m))
        levels = ((seen.f - anchors[:, None]) / widths).max(axis=2) + 0.1 * seen.excess.clip(0)
        starts, radii = levels.argmin(axis=1), _RADII[0] * (_RADII[1] / _RADII[0]) ** rng.random(n)
        for i in np.flatnonzero(rng.random(n) < (_GLOBAL_STARTS if m > 1 else 2 * _GLOBAL_STARTS)):
            some = rng.integers(len(random), size=4)
            starts[i], radii[i] = some[levels[i, some].argmin()], _RADII[1]
        descent = Descent(self._assessor, space, look)
        pool = trials.joined(look(descent.run(seen.x[starts], anchors, widths, radii, effort.steps)))
        if count > n / 2:
            pool = pool.joined(look(self._neighbours(pool.joined(known), 2 * count)))
        return pool.take(self._worth(pool.x) > 0)

    def _chosen(self, pool: Outlook, count: int, bold: bool, planned: Floats) -> Floats:
        """Take, one by one, the design that adds the most hypervolume; until one is reliable, the nearest."""
        if not len(pool.x):
            return pool.x
        known = self._standing(bold)
        best, widths = self._scale(pool.joined(known))
        rays = np.sqrt(_simplex(_RAYS if len(best) > 1 else 1, len(best), self._rng)) + 1e-9

        def reach(f: Floats) -> Floats:
            room = (_REFERENCE - (f - best) / widths).clip(0, 1e6)
            return np.asarray((room[:, None] / rays).min(axis=2) ** len(best))

        covered = reach(known.f[known.excess <= 0]).max(axis=0, initial=0)
        chance = 1 / (1 + np.exp((pool.excess - _SPARE).clip(-1, 5) / (_SPARE / 4)))
        u, weights = self._space.encode(pool.x), self._worth(pool.x) * chance * (chance > 0.05)
        gaps = cdist(u, self._space.encode(np.vstack([self._tried.x, planned]))).min(axis=1)
        apart, chosen = gaps > _SPACING, list[int]()
        for optimism in (_OPTIMISM * bold, _OPTIMISM + 2):  # if nothing seems to gain, explore
            own = reach(pool.f - optimism * pool.f_error)
            while len(chosen) < count and apart.any():
                gains = (own - covered).clip(0).mean(axis=1) * weights * apart
                if gains.any():
                    row = int(gains.argmax())
                    covered = np.maximum(covered, own[row])
                elif covered.any():
                    break
                else:
                    row = int(np.where(apart, pool.excess, np.inf).argmin())
                chosen.append(row)
                apart &= cdist(u, u[[row]])[:, 0] > max(_SPACING, min(gaps[row] / 2, 0.05))
        return pool.x[chosen]

    def _limit_doubts(self) -> Floats:
        """Return (designs, limits): the models' error over the scatter, for the limits that may decide."""
        known = self._known
        deciding = known.margin > -known.std - 2 * known.error
        return np.asarray(known.error / (np.maximum(known.std, known.error) + 1e-300) * deciding)

    def _doubts(self) -> Floats:
        """Return how much in doubt each design is that may be on the front; 0 for the others."""
        known, widths = self._known, self._scale(self._standing(bold=True))[1]
        contending = np.zeros(len(known.x), dtype=np.bool_)
        for rows in (np.flatnonzero(self._hopeful), np.flatnonzero(self._reliable)):
            contending[rows[_front(known.f[rows])]] = True
        doubts = np.hstack([self._limit_doubts(), (10 * known.f_error / widths).clip(0, 0.5)]).max(axis=1)
        return np.asarray(doubts * contending)

    def _probe(self, design: int) -> Probe:
        """Return a build on the edge of failing the most doubtful limit; without one, any far build."""
        assessor, rng, x = self._assessor, self._rng, self._known.x[design]
        many, cases, doubts = assessor.quadrature.many, assessor.columns.cases, self._limit_doubts()[design]
        if not doubts.any():
            draw = many[rng.integers(len(many))] * np.where(assessor.scatter.normal, _WIDE, 1)
            return Probe(x, int(rng.choice(cases)), draw)
        limit = int((doubts * rng.uniform(0.3, 1, len(doubts))).argmax())
        g = np.nan_to_num(assessor.builds(x[None]).g[0, :, limit])
        scores = ((g - g.mean()) / (g.std() or 1)) @ assessor.quadrature.weights
        tail: Ints = scores.argsort()[-max(int(2 * (1 - assessor.reliability) * len(many)), 8) :]
        case = assessor.limit_cases[limit]
        return Probe(x, int(case if case in cases else rng.choice(cases)), many[rng.choice(tail)])


def _front(f: Floats) -> Bools:
    if not len(f):
        return np.zeros(0, dtype=np.bool_)
    return np.asarray(is_nondominated(f if f.shape[1] > 1 else f[:, [0, 0]]))


def _simplex(count: int, objectives: int, rng: np.random.Generator) -> Floats:
    """Return rows of shares that sum to 1, spread evenly."""
    cuts = rng.permuted(np.tile(np.arange(count)[:, None], objectives - 1), axis=0) + rng.random(
        (count, objectives - 1)
    )
    return np.asarray(np.diff(np.sort(cuts / count, axis=1), axis=1, prepend=0, append=1))
