"""Makes the designs of a spec's `[sample]`."""

from collections.abc import Callable, Iterator

import numpy as np

from r2service._arrays import Bools, Floats
from r2service._space.space import Space
from r2service._spec.box import Box
from r2service._spec.model import SessionSpec
from r2service._spec.sample_levels import level_counts, level_values

_STREAM = 1  # keeps the sample's random numbers apart from those of the search
_TRIES = 32  # times the count, after which the constraints are taken to leave too little of the box
_LEAST_TRIES = 1024
_MOST_VALUES = 2**22  # drawn at once


def sample_designs(spec: SessionSpec, space: Space, allowed: Callable[[Floats], Bools]) -> Floats:
    """Return the distinct, allowed designs of a typed-out spec's sample. The seed decides them."""
    assert spec.sample is not None

    def usable(x: Floats) -> Floats:
        x = space.held(x)
        x = x[np.sort(np.unique(space.keys(x), return_index=True)[1])]
        return x[allowed(x)]

    if spec.sample.count is None:
        return usable(_grid(spec) if spec.sample.method == "grid" else _one_at_a_time(spec, space))
    found = np.empty((0, len(spec.variables)))
    for x in _draws(spec.sample.method, spec.sample.count, space, spec.seed or 0):
        if len(found := usable(np.vstack([found, x]))) >= spec.sample.count:
            break
    return found[: spec.sample.count]


def _levels(spec: SessionSpec) -> list[Floats]:
    box = Box(spec.variables)
    return [level_values(box, column, count) for column, count in enumerate(level_counts(spec))]


def _grid(spec: SessionSpec) -> Floats:
    """The last variable changes fastest."""
    levels = _levels(spec)
    numbers, columns = np.arange(np.prod([len(values) for values in levels])), []
    for values in reversed(levels):
        numbers, places = np.divmod(numbers, len(values))
        columns.append(values[places])
    return np.column_stack(columns[::-1])


def _one_at_a_time(spec: SessionSpec, space: Space) -> Floats:
    """Start with the baseline, or else the centre: each first choice, and the nearest allowed design."""
    if (centre := space.baseline) is None:
        box = Box(spec.variables)
        centre = np.array(
            [0.0 if v.choices else level_values(box, i, 1)[0] for i, v in enumerate(spec.variables.values())]
        )
        if not space.allowed(centre[None])[0]:
            centre = space.decode(space.encode(centre[None]))[0]
    parts = [centre[None]]
    for column, values in enumerate(_levels(spec)):
        parts.append(np.tile(centre, (len(values), 1)))
        parts[-1][:, column] = values
    return np.vstack(parts)


def _draws(method: str, count: int, space: Space, seed: int) -> Iterator[Floats]:
    """Yield the sample itself, and then designs to replace those that are forbidden or repeats."""
    from scipy.stats import qmc  # slow to import

    rng, axes = np.random.default_rng([seed, _STREAM]), len(space.levels)
    most = min(max(_TRIES * count, _LEAST_TRIES), _MOST_VALUES // axes)
    if method == "sobol":
        sobol, drawn = qmc.Sobol(axes, seed=rng), 0
        while drawn < most:  # the sequence is balanced at each power of 2
            u = sobol.random(drawn or 1 << (count - 1).bit_length())
            drawn += len(u)
            yield space.decode(u, repair=False)
    else:
        hypercube, size = qmc.LatinHypercube(axes, seed=rng), count
        while size <= max(most // 2, count):
            yield space.decode(hypercube.random(size), repair=False)
            size *= 2
    if space.size is not None and space.size <= most:
        yield rng.permutation(space.designs(0, space.size)[0])
    for _ in range(4 * space.constrained):  # as under an equality, which no point of the box meets
        yield space.decode(space.sample(count, rng))
