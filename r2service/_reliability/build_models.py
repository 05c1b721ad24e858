"""Models of the outputs in one case, over as-built values. They follow from the results alone.

So the search and the verdict agree, in any process, and nothing is stored.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from r2service._arrays import Bools, Floats, Ints
from r2service._gp.fitting import MarginalLikelihood
from r2service._gp.gaussian_process import GaussianProcess
from r2service._gp.kernel import ADDITIVE, NOISE, Features, Kernel, Priors
from r2service._gp.warps import Observations
from r2service._insight.training_data import Axes
from r2service._spec.model import SessionSpec

PROCESSES = 24  # in all cases together; more outputs than that share them
_FULL_EFFORT = 4  # up to so many processes each get the following:
_POINTS, _TUNING_POINTS, _EVALUATIONS = 400, 150, 50  # results in a model, those that tune it, and steps
_RETUNE = 1.25  # hyperparameters are fitted again when the results have grown by this factor
_CAUTION = 1.25  # widens each error, since the front picks out the designs whose errors flatter them
_FEW_RESULTS = 4  # with so many results an axis, the errors' variance is doubled as well
_CALIBRATION = (0.6, 5.0)  # the bounds of the factor by which left-out results correct the errors
_CRASH_SKILL = 0.3  # how much better than chance a crash's nearest run must predict it
_AGREEMENT = 0.8  # the least correlation with the truth at which a cheap level helps
_CACHED_VALUES = 2**15  # kernel values computed at once, which fit the processor's cache
_LARGEST = 1e150


def _kernel(levels: tuple[int, ...], noisy: bool) -> Kernel:
    """Expect a smooth function. `levels` counts each axis's choices, and is 0 for a number."""
    priors = Priors(
        length=0.8 * len(levels) ** 0.5,
        length_precision=0.44,
        mean_length_precision=0.5,
        curvature_precision=0.3,
        additive=((1, 9), (-2, 9), (-6, 16)),
        noisy=noisy,
        detailed=False,
    )
    return Kernel(np.array(levels), np.array(levels) > 1, priors)


@lru_cache(maxsize=8 * PROCESSES)
def tuned(levels: tuple[int, ...], noisy: bool, table: bytes, rows: int, evaluations: int) -> Floats:
    """Return hyperparameters for a table of inputs and then outputs. It is bytes, to serve as a key."""
    kernel, (u, y) = _kernel(levels, noisy), np.hsplit(np.frombuffer(table).reshape(rows, -1), [len(levels)])
    starts = [kernel.prior.copy() for _ in range(3)]
    for start, length in zip(starts, (0, -1.5, 1), strict=True):
        start[: len(levels)] += length
        start[ADDITIVE], start[NOISE] = (0, -1, -4), -4 if noisy else -10
    likelihood = MarginalLikelihood(kernel, kernel.inputs(u), Observations(y, censor=False), rows)
    return likelihood.fit(starts, evaluations)[0]


def thinned(count: int, most: int) -> Ints:
    """Return at most so many rows: the latest for one half, and the other spread over the rest."""
    if count <= most:
        return np.arange(count)
    split = count - most // 2
    return np.append(np.linspace(0, split - 1, most - most // 2).astype(np.int64), np.arange(split, count))


class CaseRuns(NamedTuple):
    """The ended runs of one case at one level, in order of id."""

    x: Floats  # as built
    y: Floats  # NaN for a crash
    crashed: Bools
    needed: Bools  # the outputs to model
    reach: Floats  # not results, but runs at the corners of the space and of its scatter


class _Trend(NamedTuple):
    """A cheap level's prediction of an output, as one more axis of the truth's model."""

    low: float
    span: float
    slope: float  # of the truth by that prediction


class _OutputProcess(NamedTuple):
    outputs: Ints
    kernel: Kernel
    process: GaussianProcess
    factors: Floats  # by which each output's standard deviation is multiplied
    flags: Bools  # the outputs that have had just two values
    trend: _Trend | None


class CaseModel:
    """So many `models` share the effort. A `cheap` level's model helps with the outputs that follow it."""

    def __init__(
        self, spec: SessionSpec, runs: CaseRuns, models: int, cheap: CaseModel | None = None
    ) -> None:
        x, y, crashed, needed, reach = runs
        self._noisy, self._width, self.cheap = spec.noisy, y.shape[1], cheap
        self._axes = Axes(spec, np.vstack([reach, x]))
        u = self._axes.encode(np.vstack([reach, x]))
        self._varied = np.nanmax(u, axis=0) > np.nanmin(u, axis=0)
        self._varied[0] |= not self._varied.any()
        self._levels = tuple((self._axes.levels * self._axes.categorical)[self._varied].tolist())
        u = u[len(reach) :, self._varied]
        placed = ~np.isnan(u).any(axis=1)
        sound = placed & ~np.isnan(y[:, needed]).any(axis=1) & ~crashed
        self.x = x[sound]  # the runs that it has learnt from
        self._processes: list[_OutputProcess] = []
        self._size = 1
        if len(self.x) > 1 and needed.any():
            groups = np.array_split(np.flatnonzero(needed), min(needed.sum(), max(PROCESSES // models, 1)))
            share = min(1.0, _FULL_EFFORT / (len(groups) * models))
            values = y[sound].clip(-_LARGEST, _LARGEST)
            hints = cheap.medians(self.x) if cheap else values * np.nan
            self._processes = [self._fitted(u[sound], values[:, o], hints[:, o], o, share) for o in groups]
        self._sound, self._crashes = (
            u[rows][thinned(rows.sum(), _POINTS)] for rows in (sound, placed & crashed)
        )
        self.crash_region = self._crashes_cluster()

    @property
    def helped(self) -> bool:
        return any(own.trend for own in self._processes)

    def _fitted(self, u: Floats, y: Floats, hints: Floats, outputs: Ints, share: float) -> _OutputProcess:
        trend, levels = _trend(y, hints), self._levels
        if trend:
            u, levels = np.hstack([u, (hints - trend.low) / trend.span]), (*levels, 0)
        count = min(len(u), int(np.ceil(_RETUNE ** np.floor(np.log(len(u)) / np.log(_RETUNE)))))
        rows = thinned(count, int(_TUNING_POINTS * share**0.3))
        table = np.hstack([u[rows], y[rows]]).tobytes()
        theta = tuned(levels, self._noisy, table, len(rows), int(_EVALUATIONS * share**0.3))
        rows = thinned(len(u), int(_POINTS * share**0.4))
        self._size, kernel = len(rows), _kernel(levels, self._noisy)
        seen = Observations(y[rows], censor=y.min() == 0)  # as a sum of violations stops at 0
        process = GaussianProcess(kernel, kernel.inputs(u[rows]), seen, theta)
        scores = np.abs(process.errors()) / np.hypot(process.leave_one_out()[1], process.noise)
        factors = np.clip(np.quantile(scores, 0.9, axis=0) / 1.645, *_CALIBRATION)
        factors *= _CAUTION * (1 + _FEW_RESULTS * u.shape[1] / len(u)) ** 0.5
        flags = np.asarray(((seen.t == 0) | (seen.t == 1)).all(axis=0))
        return _OutputProcess(outputs, kernel, process, factors, flags, trend)

    def _crashes_cluster(self) -> bool:
        """Say whether crashes have a region of their own, and do not strike at random."""
        crashes, sound = len(self._crashes), len(self._sound)
        if crashes < 3 or not sound:
            return False
        apart = cdist(self._crashes, self._crashes) + np.diag(np.full(crashes, np.inf))
        hits = (apart.min(axis=1) < cdist(self._crashes, self._sound).min(axis=1)).mean()
        chance = crashes / (crashes + sound)
        return bool(hits > chance + _CRASH_SKILL * (1 - chance))

    def _encoded(self, x: Floats) -> Floats:
        return np.nan_to_num(self._axes.encode(x)[:, self._varied], nan=0.5)

    def _pieces(self, u: Floats) -> list[Floats]:
        step = max(_CACHED_VALUES // self._size, 64)
        return [u[start : start + step] for start in range(0, len(u), step)]

    def _inputs(self, x: Floats) -> Iterator[tuple[_OutputProcess, list[Features]]]:
        u, plain = self._encoded(x), None
        hints = self.cheap.medians(x) if self.cheap and self.helped else x
        for own in self._processes:
            if own.trend:
                more = np.hstack([u, (hints[:, own.outputs] - own.trend.low) / own.trend.span])
                yield own, list(map(own.kernel.inputs, self._pieces(more)))
            else:
                plain = plain or list(map(own.kernel.inputs, self._pieces(u)))
                yield own, plain

    def medians(self, x: Floats) -> Floats:
        """Return (runs, measured outputs). An output that is not modelled is NaN."""
        y = np.full((len(x), self._width), np.nan)
        for own, pieces in self._inputs(x):
            y[:, own.outputs] = own.process.unwarped(np.vstack(list(map(own.process.mean, pieces))))
        return y

    def deviations(self, x: Floats) -> Floats:
        """Return the standard errors of `medians`. Unless results are noisy, roughness counts as error."""
        errors = np.zeros((len(x), self._width))
        inherited = self.cheap.deviations(x) if self.cheap and self.helped else errors
        for (outputs, _, process, factors, flags, trend), pieces in self._inputs(x):
            mean, std = (np.vstack(part) for part in zip(*map(process.posterior, pieces), strict=True))
            std = factors * (std if self._noisy else np.hypot(std, process.noise))
            # A flag's step passes for roughness everywhere. It is in doubt only between its two values.
            std = np.where(flags, np.minimum(std, np.minimum(mean, 1 - mean).clip(0.05)), std)
            own = process.in_units(mean.clip(-1.5, 1.5), std)[1]
            errors[:, outputs] = np.hypot(own, trend.slope * inherited[:, outputs]) if trend else own
        return errors

    def crash_margin(self, x: Floats) -> Floats:
        """Return a g that is above 0 where the nearest run is a crash."""
        if not self.crash_region:
            return np.full(len(x), -1.0)
        return np.concatenate(
            [
                cdist(u, self._sound).min(axis=1) - cdist(u, self._crashes).min(axis=1)
                for u in self._pieces(self._encoded(x))
            ]
        )


def _trend(y: Floats, hints: Floats) -> _Trend | None:
    """Return how one output follows a cheap level's predictions of it, unless it hardly does."""
    if y.shape[1] > 1 or not (np.ptp(hints) > 0 and np.ptp(y) > 0):
        return None
    t = (hints[:, 0] - hints.min()) / np.ptp(hints)
    if np.corrcoef(t, y[:, 0] / np.ptp(y))[0, 1] < _AGREEMENT:
        return None
    return _Trend(float(hints.min()), float(np.ptp(hints)), float(y.std() / hints.std()))
