"""Puts a spec's `[sample]` in line, and decides what an update does to it."""

import numpy as np

from r2service._arrays import Floats
from r2service._errors import InvalidArgumentError
from r2service._sessions.codec import RowCodec, widened
from r2service._sessions.layout import Layout
from r2service._sessions.state.revisions import Revisions
from r2service._space.sample import sample_designs
from r2service._spec.sample_levels import require_affordable


def sample_runs(layout: Layout) -> Floats:
    """Return the `x` of the sample's runs, less the baseline's: in each case that is needed, at the truth."""
    spec, space, conditions = layout.typed_out, layout.designs.space, layout.conditions
    if spec.sample is None:
        return np.empty((0, len(layout.variables)))
    designs = sample_designs(spec, space, layout.allowed)
    if not len(designs):
        raise InvalidArgumentError(
            'sample: none of its designs meets the constraints on variables; give more levels, or use "lhs"'
        )
    try:
        require_affordable(spec, len(designs), len(conditions.cases) if conditions else 1, spec.budget)
    except ValueError as error:
        raise InvalidArgumentError(str(error)) from None
    if space.baseline is not None:
        designs = designs[space.keys(designs) != space.keys(space.baseline[None])]
    return conditions.all_runs(designs) if conditions else designs


def _stays(old: Layout, new: Layout) -> bool:
    """A search goes on from the sample that it has, even if its bounds change."""
    return old.spec.sample == new.spec.sample and bool(new.objectives)


def after_update(revisions: Revisions, codec: RowCodec, queue: Floats) -> tuple[Floats, Floats]:
    """Return the queue without the sampled runs that are no longer wanted, and the runs of a new sample."""
    none, layouts, new = np.empty((0, codec.width)), list(revisions.layouts), codec.layout
    stays = _stays(layouts[-1], new)
    if stays and not (new.spec.sample and len(queue)):
        return queue, none
    while len(layouts) > 1 and _stays(*layouts[-2:]):
        layouts.pop()
    before = widened(codec.stored(sample_runs(layouts[-1]), layouts[-1]), codec.width)
    if stays:
        x = codec.designs(before)[:, : len(new.designs.variables)]
        unwanted, after = codec.keys(before)[~new.allowed(x)], none
    else:
        after = widened(codec.stored(sample_runs(new), new), codec.width)
        if len(before) == len(after) and np.array_equal(codec.keys(before), codec.keys(after)):
            return queue, none
        unwanted = np.setdiff1d(codec.keys(before), codec.keys(after))
    wanted = np.ones(len(queue), dtype=np.bool_)
    inside = ~codec.rows(np.zeros(len(queue), dtype=np.int64), queue, {}).detail("outside")
    wanted[inside] = ~np.isin(codec.keys(queue), unwanted)
    return queue[wanted], after
