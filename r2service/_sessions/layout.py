"""One revision of a session's spec, with the columns and the space that follow from it."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from r2service._arrays import Bools, Floats, Ints
from r2service._errors import InvalidArgumentError
from r2service._keys import value_keys
from r2service._space.space import Space
from r2service._spec.arrays import arrays_of
from r2service._spec.clauses import analysed
from r2service._spec.columns import Columns
from r2service._spec.condition_tables import design_spec, has_conditions
from r2service._spec.model import SessionSpec
from r2service._spec.relations import Relations
from r2service._spec.run_columns import RunColumns
from r2service._spec.scatter import Scatter
from r2service._spec.typed_out import typed_out
from r2service._spec.validation import validated


def with_checked_options(spec: SessionSpec) -> SessionSpec:
    """Return the spec with its options as plain, canonical values, or refuse them."""
    from r2service._optimizers.registry import optimizer_type

    if spec.tolerances and spec.algorithm != "auto":
        raise InvalidArgumentError(
            f"tolerances: {spec.algorithm} cannot search for reliable designs; use auto"
        )
    options = validated(optimizer_type(spec.algorithm).options_type, spec.options, "options")
    return spec.model_copy(update={"options": options.model_dump(exclude_defaults=True)})


def spec_json(spec: SessionSpec) -> dict[str, Any]:
    return spec.model_dump(exclude_defaults=True) | {"algorithm": spec.algorithm}


class Layout:
    """The columns of a session's runs, or of its designs. Without conditions they are the same."""

    def __init__(
        self,
        spec: SessionSpec,
        uid: str = "",
        revision: int = 1,
        time: float = 0.0,
        former: Sequence[str] = (),
    ) -> None:
        self.stated = spec  # as the user wrote it
        self.typed_out = spec = typed_out(spec)  # the same, with a column for each entry of an array
        self.arrays = arrays_of(spec)
        self.conditions = RunColumns(spec) if has_conditions(spec) else None
        self.scatter = Scatter(spec) if spec.tolerances else None
        self.spec = spec = self.conditions.spec if self.conditions else spec  # a plain spec of these columns
        self.runs = self  # the layout of the session's runs
        self.uid = uid  # the same for all revisions of one session that have the same `positions`
        self.revision = revision
        self.time = time  # of the update that made it
        self.variables = list(spec.variables)
        self.objectives = list(spec.objectives)
        self.columns = self.conditions or Columns(spec)
        self.constraints = self.columns.constraints
        self.width = len(self.variables) + len(self.columns.measured)
        self.one_run_a_design = not (spec.noisy or self.conditions)  # each run is a verdict by itself
        self.repeats = spec.noisy  # a design may be run again under the same conditions
        self.outputs = frozenset(self.columns.measured)
        self.former = [name for name in former if name not in self.outputs]  # outputs of other revisions
        self.lacks_stored_choices = False  # a result may have a choice that this spec does not list

    @cached_property
    def space(self) -> Space:
        return Space(self.spec)

    @cached_property
    def designs(self) -> Layout:
        """The layout of the session's verdicts."""
        if self.conditions is None:
            return self
        designs = Layout(design_spec(self.typed_out, as_built=True), self.uid, self.revision, self.time)
        designs.space = Space(design_spec(self.typed_out))
        designs.stated, designs.typed_out, designs.runs = self.stated, self.typed_out, self
        return designs

    @cached_property
    def baseline_runs(self) -> Floats:
        """The `x` of the runs that give the baseline a verdict."""
        baseline = self.designs.space.baseline
        if baseline is None:
            return np.empty((0, len(self.variables)))
        return self.conditions.all_runs(baseline[None]) if self.conditions else baseline[None]

    def keys(self, runs: Floats) -> Ints:
        """Return the key of each run, by which repeats are found.

        Under tolerances, a row of `runs` may go on after its nominal values: with the as-built ones, and then
        the number of the build that it verifies, or 0.
        """
        width = len(self.variables)
        keys = self.space.keys(runs[:, :width] if self.scatter else runs)
        if runs.shape[1] == width:
            return keys
        return keys ^ value_keys(np.column_stack([runs[:, width:-1] - runs[:, :width], runs[:, -1]]))

    def as_built(self, runs: Floats) -> Floats:
        """Return the `x` that the simulator is given for such rows."""
        width = len(self.variables)
        return runs if runs.shape[1] == width else runs[:, width:-1]

    def allowed(self, designs: Floats) -> Bools:
        """Say which designs meet, in every case, the constraints that are known before simulating."""
        if self.conditions is None:
            return self.space.allowed(designs)
        cases = np.arange(len(self.conditions.needed_in))
        allowed = self.space.allowed(self.conditions.all_runs(designs, cases))
        return np.asarray(allowed.reshape(-1, len(cases)).all(axis=1))

    def costs(self, x: Floats) -> list[Fraction | int]:
        """Return the budget that each run uses."""
        if self.conditions is None:
            return [1] * len(x)
        return [self.conditions.costs[level] for level in self.conditions.level(x).tolist()]

    @cached_property
    def relations(self) -> Relations:
        return analysed(self.spec)[0]

    @cached_property
    def capacity(self) -> int | None:
        """How many runs use up the space; None if no number does."""
        return None if self.repeats or self.conditions else self.space.size

    @cached_property
    def positions(self) -> str:
        """A digest of what each place in a row of numbers stands for."""
        variables = [(name, v.type, v.choices) for name, v in self.spec.variables.items()]
        outputs: list[object] = [
            self.objectives,
            self.constraints,
            self.columns.measured,
            self.columns.needed.tolist(),
        ]
        if self.arrays.lengths:
            outputs += [self.arrays.lengths, {name: self.arrays.axis(name) for name in self.arrays.curves}]
        if self.conditions:
            outputs += [self.designs.positions]
        return hashlib.sha256(json.dumps([variables, outputs]).encode()).hexdigest()[:16]

    @cached_property
    def plain(self) -> bool:
        """Whether the first release of r2service could state this problem, and so can its clients."""
        spec, columns = self.spec, self.columns
        return (
            columns.positional
            and columns.measured == self.objectives + list(spec.constraints)
            and not (
                spec.outputs or spec.derived or spec.noisy or self.conditions or self.arrays or spec.sample
            )
            and all(v.values is None and v.when is None for v in spec.variables.values())
        )

    @cached_property
    def stored_outputs(self) -> list[str]:
        """What each measured output is stored as. A curve's entry goes by its time, and not by its index.

        So its values are never taken for those of another time, and rows may be deleted from the data.
        """
        points = {}
        for curve in self.arrays.curves:
            seen: Counter[str] = Counter()
            for entry, at in zip(self.arrays.entries(curve), self.arrays.axis(curve) or (), strict=False):
                seen[time := f"{at:.15g}"] += 1  # as many digits as a spreadsheet keeps
                points[entry] = f"{curve}\0{time}\0{seen[time]}"
        return [points.get(name, name) for name in self.columns.measured]

    @cached_property
    def reported(self) -> list[str]:
        """The columns that a design's `params` does not have, in the order of a table."""
        given = {*self.variables, *self.columns.derived_params}
        names = dict.fromkeys([*self.objectives, *self.constraints, *self.columns.others])
        return [name for name in names if name not in given]

    @cached_property
    def needed(self) -> list[str]:
        """The outputs without which a result is incomplete."""
        return [
            name for name, needed in zip(self.columns.measured, self.columns.needed, strict=True) if needed
        ]
