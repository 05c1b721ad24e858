"""Designs as the search sees them: their means, and how far each is from being reliable."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from r2service._arrays import Floats
from r2service._reliability.assessment import Assessor, Builds

_FAR = 6  # the margin of a limit that no draw comes near, in standard deviations above its mean
_UNDEFINED = 1e3  # the excess of a design for which some build has no value


class Outlook(NamedTuple):
    """Each array has a row for each design. The last four are (designs, limits), in each limit's units."""

    x: Floats
    f: Floats  # the mean objectives, minimised
    f_error: Floats
    excess: Floats  # the largest margin, in standard deviations; at most 0 if the design is reliable
    mean: Floats
    std: Floats  # over the scatter
    error: Floats  # of the models
    margin: Floats

    def take(self, rows: object) -> Outlook:
        return Outlook(*(column[rows] for column in self))  # type: ignore[call-overload]

    def joined(self, *others: Outlook) -> Outlook:
        return Outlook(*map(np.concatenate, zip(self, *others, strict=True)))


def outlook_of(assessor: Assessor, x: Floats, caution: float = 1.0, spare: float = 0.0) -> Outlook:
    """At a `caution` of 1 the models' error counts as in a verdict. `spare` standard deviations are added."""
    parts = [_outlook(assessor, x[part], caution, spare) for part in assessor.pieces(len(x))]
    return parts[0].joined(*parts[1:])


def defined(builds: Builds) -> tuple[Floats, Floats]:
    """Return `f` and `g` with 0 for NaN."""
    return np.nan_to_num(builds.f), np.nan_to_num(builds.g)


def _outlook(assessor: Assessor, x: Floats, caution: float, spare: float) -> Outlook:
    builds, doubt = assessor.builds(x), assessor.doubt(x)
    f, g = defined(builds)
    mean, std = g.mean(axis=1), g.std(axis=1)
    scale = np.maximum(np.hypot(std, caution * doubt.g), 1e-6 * np.abs(mean) + 1e-300)
    margin = mean + _FAR * scale
    edge = min(int(assessor.reliability * len(assessor.quadrature.many)), len(assessor.quadrature.many) - 1)
    for design in range(len(x)):
        near, scales, scores = assessor.scores(g[design], caution * doubt.g[design])
        if len(near):
            # The limits share the builds that may fail, so each margin is raised by as much as they add up.
            edges = np.partition(np.vstack([scores, scores.max(axis=0)]), edge, axis=1)[:, edge]
            margin[design, near] = (edges[:-1] + edges[-1] - edges[:-1].max() + spare) * scales
    excess = (margin / scale).max(axis=1, initial=-_FAR)
    excess[np.isnan(builds.f).any(axis=(1, 2)) | np.isnan(builds.g).any(axis=(1, 2))] = _UNDEFINED
    return Outlook(x, f.mean(axis=1), doubt.f, excess, mean, std, doubt.g, margin)
