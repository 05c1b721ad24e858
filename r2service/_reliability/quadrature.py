"""Fixed draws of the scatter. The models are evaluated at a few, and interpolated to many."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist
from scipy.special import ndtri
from scipy.stats import qmc

from r2service._arrays import Floats

Singles = NDArray[np.float32]

_PAIRS = 16  # of opposite draws at which the models are evaluated, at least
_FAILURES = 80  # among the many draws, at the reliability that is asked for
_MANY = (4096, 65_536)  # the fewest and the most of those draws
_WEIGHTS = 2**23  # entries of the interpolation at most, which bounds the memory
_ERRORS = 16  # independent draws of the models' error; further limits use them again


class Quadrature:
    """`few` is (draws, tolerances), with the scatter's exact mean and covariance. Its second half mirrors
    its first. `many` is a Sobol sequence, and `errors` has standard normal numbers for each of its rows.
    """

    def __init__(self, normal: tuple[bool, ...], reliability: float) -> None:
        self._normal, rng, k = np.array(normal), np.random.default_rng(0), len(normal)
        self._std = np.where(self._normal, 1, 3**-0.5)
        pairs = max(_PAIRS, k + min(k, _PAIRS))
        half = self._draws(0.5 + _strata(pairs, k, rng) / 2) * rng.choice([-1, 1], (pairs, k))
        left, _, right = np.linalg.svd(half / self._std, full_matrices=False)
        half = left @ right * pairs**0.5 * self._std
        self.few: Floats = np.vstack([half, -half])
        count = np.clip(min(_FAILURES / (1 - reliability), _WEIGHTS / len(self.few)), *_MANY)
        shares = qmc.Sobol(k + _ERRORS, seed=0).random_base2(round(np.log2(count))).clip(1e-9, 1 - 1e-9)
        self.many = self._draws(shares[:, :k])
        self.errors: Singles = ndtri(shares[:, k:]).T.astype(np.float32, order="C")

    def _draws(self, shares: Floats) -> Floats:
        return np.where(self._normal, ndtri(shares), 2 * shares - 1)

    def _kernel(self, a: Floats, b: Floats) -> Floats:
        """Expect a plane, then a paraboloid, then anything continuous."""
        a, b, k = a / self._std, b / self._std, a.shape[1]
        products, r = a @ b.T, cdist(a, b) / k**0.5
        return np.asarray(
            1e4 * (1 + products) + (products / k) ** 2 + a**2 @ b.T**2 / k + 0.05 * (1 + r) * np.exp(-r)
        )

    def weights_at(self, draws: Floats) -> Singles:
        """Return (few, draws): the matrix that interpolates values at `few` to these draws."""
        gram = self._kernel(self.few, self.few) + 1e-7 * np.eye(len(self.few))
        return np.linalg.solve(gram, self._kernel(self.few, draws)).astype(np.float32)

    @cached_property
    def weights(self) -> Singles:
        return self.weights_at(self.many)


def _strata(count: int, columns: int, rng: np.random.Generator) -> Floats:
    return rng.permuted(np.tile((np.arange(count)[:, None] + 0.5) / count, columns), axis=0)


quadrature_for = lru_cache(maxsize=4)(Quadrature)
