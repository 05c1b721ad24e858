"""Principal components of curves, so that one Gaussian process models a curve of any length.

The components share a covariance, and so cost one factorization (Uhrenholt and Jensen, 2019).
"""

import numpy as np

from r2service._arrays import Floats
from r2service._gp.warps import Observations

_MOST = 48  # components
_NEGLIGIBLE = 1e-6  # a component's size, as a share of the largest
_LEADERS = 16  # the curve after so many counts half as much as the first


class Components:
    """`y` is (curves, entries). The first curves matter most: the components reproduce those best.

    A process is fitted to `observations`, and its warped outputs are the **scores** of the components.
    """

    def __init__(self, y: Floats, counts: Floats | None = None) -> None:
        offsets = y - y[0]
        sizes = np.abs(offsets).max(axis=0)
        offsets /= np.where(sizes > 0, sizes, 1)
        weighted = offsets / (1 + np.arange(len(y))[:, None] / _LEADERS)
        _, singular, basis = np.linalg.svd(weighted, full_matrices=False)
        basis = basis[: np.clip(np.count_nonzero(singular > _NEGLIGIBLE * singular[0]), 1, _MOST)]
        self.observations = Observations(offsets @ basis.T, counts=counts, censor=False, straight=True)
        low, high = self.observations.from_warped(np.array([[0.0], [1.0]]), self.observations.curvatures)
        self.origin: Floats = y[0] + low @ basis * sizes
        self.loadings: Floats = (high - low)[:, None] * basis * sizes  # (components, entries)

    def __len__(self) -> int:
        return len(self.loadings)

    def curves(self, scores: Floats) -> Floats:
        """Return (points, entries) for scores (points, components)."""
        curves = scores @ self.loadings
        curves += self.origin
        return curves
