"""Models of the outputs in one case, over as-built values. They follow from the results alone.

So the search and the verdict agree, in any process, and nothing is stored.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from r2service._arrays import Bools, Floats, Ints
from r2service._gp.fitting import MarginalLikelihood
from r2service._gp.gaussian_process import GaussianProcess
from r2service._gp.kernel import ADDITIVE, NOISE, Kernel, Priors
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


class _OutputProcess(NamedTuple):
    outputs: Ints
    process: GaussianProcess
    factors: Floats  # by which each output's standard deviation is multiplied
    flags: Bools  # the outputs that have had just two values


class CaseModel:
    """`x` and `y` are the case's runs in order of id; `y` is NaN for a crash. `reach` has runs at the
    corners of the space and of its scatter. All `cases` share the effort.
    """

    def __init__(
        self,
        spec: SessionSpec,
        x: Floats,
        y: Floats,
        crashed: Bools,
        reach: Floats,
        needed: Bools,
        cases: int,
    ) -> None:
        self._noisy, self._width = spec.noisy, y.shape[1]
        self._axes = Axes(spec, np.vstack([reach, x]))
        u = self._axes.encode(np.vstack([reach, x]))
        self._varied = np.nanmax(u, axis=0) > np.nanmin(u, axis=0)
        self._varied[0] |= not self._varied.any()
        self._levels = tuple((self._axes.levels * self._axes.categorical)[self._varied].tolist())
        self._kernel = _kernel(self._levels, spec.noisy)
        u = u[len(reach) :, self._varied]
        placed = ~np.isnan(u).any(axis=1)
        sound = placed & ~np.isnan(y[:, needed]).any(axis=1) & ~crashed
        self.x = x[sound]  # the runs that it has learnt from
        self._processes: list[_OutputProcess] = []
        self._size = 1
        if len(self.x) > 1 and needed.any():
            groups = np.array_split(np.flatnonzero(needed), min(needed.sum(), max(PROCESSES // cases, 1)))
            share = min(1.0, _FULL_EFFORT / (len(groups) * cases))
            values = y[sound].clip(-_LARGEST, _LARGEST)
            self._processes = [self._fitted(u[sound], values[:, own], own, share) for own in groups]
        self._sound, self._crashes = (
            u[rows][thinned(rows.sum(), _POINTS)] for rows in (sound, placed & crashed)
        )
        self.crash_region = self._crashes_cluster()

    def _fitted(self, u: Floats, y: Floats, outputs: Ints, share: float) -> _OutputProcess:
        count = min(len(u), int(np.ceil(_RETUNE ** np.floor(np.log(len(u)) / np.log(_RETUNE)))))
        rows = thinned(count, int(_TUNING_POINTS * share**0.3))
        table = np.hstack([u[rows], y[rows]]).tobytes()
        theta = tuned(self._levels, self._noisy, table, len(rows), int(_EVALUATIONS * share**0.3))
        rows = thinned(len(u), int(_POINTS * share**0.4))
        self._size = len(rows)
        seen = Observations(y[rows], censor=y.min() == 0)  # as a sum of violations stops at 0
        process = GaussianProcess(self._kernel, self._kernel.inputs(u[rows]), seen, theta)
        scores = np.abs(process.errors()) / np.hypot(process.leave_one_out()[1], process.noise)
        factors = np.clip(np.quantile(scores, 0.9, axis=0) / 1.645, *_CALIBRATION)
        factors *= _CAUTION * (1 + _FEW_RESULTS * u.shape[1] / len(u)) ** 0.5
        return _OutputProcess(outputs, process, factors, ((seen.t == 0) | (seen.t == 1)).all(axis=0))

    def _crashes_cluster(self) -> bool:
        """Say whether crashes have a region of their own, and do not strike at random."""
        crashes, sound = len(self._crashes), len(self._sound)
        if crashes < 3 or not sound:
            return False
        apart = cdist(self._crashes, self._crashes) + np.diag(np.full(crashes, np.inf))
        hits = (apart.min(axis=1) < cdist(self._crashes, self._sound).min(axis=1)).mean()
        chance = crashes / (crashes + sound)
        return bool(hits > chance + _CRASH_SKILL * (1 - chance))

    def _encoded(self, x: Floats) -> list[Floats]:
        u = np.nan_to_num(self._axes.encode(x)[:, self._varied], nan=0.5)
        step = max(_CACHED_VALUES // self._size, 64)
        return [u[start : start + step] for start in range(0, len(u), step)]

    def medians(self, x: Floats) -> Floats:
        """Return (runs, measured outputs). An output that this case need not report is NaN."""
        y = np.full((len(x), self._width), np.nan)
        pieces = [self._kernel.inputs(u) for u in self._encoded(x)]
        for outputs, process, _, _ in self._processes:
            y[:, outputs] = process.unwarped(np.vstack([process.mean(inputs) for inputs in pieces]))
        return y

    def deviations(self, x: Floats) -> Floats:
        """Return the standard errors of `medians`. Unless results are noisy, roughness counts as error."""
        errors = np.zeros((len(x), self._width))
        pieces = [self._kernel.inputs(u) for u in self._encoded(x)]
        for outputs, process, factors, flags in self._processes:
            mean, std = (np.vstack(part) for part in zip(*map(process.posterior, pieces), strict=True))
            std = factors * (std if self._noisy else np.hypot(std, process.noise))
            # A flag's step passes for roughness everywhere. It is in doubt only between its two values.
            std = np.where(flags, np.minimum(std, np.minimum(mean, 1 - mean).clip(0.05)), std)
            errors[:, outputs] = process.in_units(mean.clip(-1.5, 1.5), std)[1]
        return errors

    def crash_margin(self, x: Floats) -> Floats:
        """Return a g that is above 0 where the nearest run is a crash."""
        if not self.crash_region:
            return np.full(len(x), -1.0)
        return np.concatenate(
            [
                cdist(u, self._sound).min(axis=1) - cdist(u, self._crashes).min(axis=1)
                for u in self._encoded(x)
            ]
        )
