"""The numbers that steer `auto`, with their reasons. They were set on the benchmark's tuning half.

Distances are shares of each variable's range. A schedule is (lengths of the history, values at those), and
is interpolated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

Level = Literal["low", "medium", "high"]


@dataclass(frozen=True)
class SearchEffort:
    """How much computation goes into choosing candidates."""

    points: int  # results that a model is conditioned on
    likelihood_points: int  # the first of those, which decide its hyperparameters
    likelihood_evaluations: int  # in one fit of the hyperparameters
    refit_growth: float  # the hyperparameters are fitted again when the history has grown by this share
    rounds: int  # of evolution on the acquisition function; every other one also takes Newton steps
    draws: int  # from the posterior, for each trial point
    step_share: float  # candidates that are planned at once, as a share of the history
    economical: bool = False  # in a long history, whether to leave most candidates to the generators
    candidates: int = 300  # of one ask, that the acquisition function may choose

    @classmethod
    def at(cls, level: Level, variables: int, results: int) -> SearchEffort:
        """More variables need more results to model them, and more rounds to search them."""

        def scaled(each: float, least: int, most: int) -> int:
            return int(min(max(each * variables, least), most))

        if level == "high":
            return cls(scaled(40, 300, 600), scaled(15, 150, 300), 60, 0.08, scaled(0.6, 4, 10), 32, 1 / 100)
        if level == "medium":
            return cls(scaled(25, 250, 500), scaled(10, 128, 250), 40, 0.25, scaled(0.4, 4, 6), 32, 1 / 40)
        growth, step_share = (1 / 3 if results < 250 else 1), max(1 / 13, (1 - 100 / max(results, 1)) / 7)
        return cls(scaled(16, 200, 320), scaled(10, 128, 200), 25, growth, 3, 16, step_share, economical=True)

    def shared(self, models: int, variables: int, candidates: int) -> SearchEffort:
        """Return the effort for each of `models` models, so that an ask takes a few seconds at most."""
        share = min(1.0, FULL_EFFORT_MODELS / (models * (1 + variables / 200)))
        overload = max(1.0, 1 / (OVERLOAD * share))
        return replace(
            self,
            points=max(int(self.points * share**0.5), min(self.points, 200)),
            likelihood_points=max(int(self.likelihood_points * share**0.4), min(self.likelihood_points, 128)),
            likelihood_evaluations=int(max(self.likelihood_evaluations * share**0.5, 25) / overload),
            rounds=max(
                int(self.rounds * min(share**0.3, 100 / candidates)),
                min(self.rounds, round(4 / overload**0.5)),
            ),
            candidates=int(self.candidates / overload),
        )

    def for_curves(self, entries: int, objectives: int) -> SearchEffort:
        """Each draw is a whole curve. With one objective, `curve_fit` does most of the search."""
        draws = min(max(CURVE_DRAWS // entries, 4), self.draws)
        return replace(self, draws=draws, rounds=min(self.rounds, 2) if objectives == 1 else self.rounds)


def default_level(budget: int | None, results: int, variables: int) -> Level:
    """Use high effort while there are few results per variable.

    A budget over 2,000 implies a cheap simulator, so use low.
    """
    if budget is not None and budget > 2000:
        return "low"
    if results < 100 + 20 * min(variables, 20):
        return "high"
    return "medium" if results < 200 + 30 * min(variables, 60) else "low"


def design_size(variables: int, choices: int) -> int:
    """Return the size of the initial design. It is small, as even a poor model beats random points."""
    return min(max(5, variables + 1, choices), 50)


# Effort
FULL_EFFORT_MODELS = 6  # up to this many models each get the full effort; fewer if variables are many
OVERLOAD = 8  # with this many times more models than that, each gets even less than low effort

# Steps
LARGEST_STEP = 100  # candidates planned at once, unless more are asked for
LARGEST_TELL = 2000  # results taken in at once, which bounds the memory that ranking them takes
MOST_PENDING = 300  # pending points that the acquisition function takes into account
FEWEST_MODELLED = 3  # sound results that a model needs
LONGEST_REFIT = 4000  # the most results between two fits of the hyperparameters

# The archive
FRONT = 500  # the most non-dominated results kept
ELITE = 24  # a smaller front is filled up to this with the next best
FIRST = 24  # the first results span the whole space, so they are kept for good
LATEST = 300  # recent results kept, or `SearchEffort.points` if that is more
FRONT_MODELLED = 80  # results of the front that models take before the latest ones
INFORMED = 300  # results kept that are outside the cube or incomplete
FARTHEST_OUTSIDE = 1.0  # a result farther from the cube says little about it

# Earlier studies
PRESENT = 0.5  # where a fixed variable's present value is, as an input of the models
CONTEXT_REACH = 0.5  # how far from that its other values reach

# The front
# From the nadir to the reference point, in widths, by the front's size: a small front understates its extent.
REFERENCE_MARGIN = ([4, 12], [0.6, 0.22])
NOISY_WIDTH = 8  # the least width under noise, in median errors of a result
TRADE_OFF = 0.01  # a point that gains less than this per width lost elsewhere does not set the nadir

# The Gaussian process
# A variance's prior is the (mean, variance) of its logarithm; see `_gp.kernel.Priors`.
LENGTH = 0.6  # times the root of the variables, as distances grow (Hvarfner, Hellsten and Nardi, 2024)
LENGTH_CAP = 0.12  # times the variables: short scales make it explore, which is cheap in few variables
FEW_VARIABLES = 6  # with more, scarce results reveal only each variable's own effect: the additive terms
ADDITIVE_FEW, ADDITIVE_MANY = ((-1, 9), (-1, 9), (-6, 16)), ((1, 4), (1, 4), (-2, 4))
LENGTH_PRECISION, MEAN_LENGTH_PRECISION = 0.8, 0.25
CURVATURE_PRECISION = 0.15  # weak, because a search gains from strong warps

# The model
OWN_MODELS = 16  # besides the objectives, so many outputs each have hyperparameters of their own
SHARED_MODELS = 8  # more outputs are dealt out among so many processes
MOST_LIMITED = 256  # limited outputs that are modelled: those that are most often violated
LIMIT_REACH = 10  # a limit is modelled if a value is within (this / results) times their range of it
GRAIN = 0.1  # in front widths: no warp magnifies an objective's differences that are much smaller

# Curves
CURVE_DRAWS = 8000  # entries that are drawn for each trial point, about
CURVE_VALUES = 2**18  # entries that go through the formulas at once, which fit the processor's cache
ENTRY_MODELS = 16  # the entries of a limited array are dealt out among so many processes
FIT_STARTS, FIT_STEPS = 4, 10  # the best results from which an objective of curves is descended, and how far
FIT_DESIGN = 0.5  # the initial design spans this share of each range: near results give better slopes
FIT_VARIABLES = 50  # with more, its Hessian takes too long

# The model of failures
FAILURE_POINTS = 256  # results that it is conditioned on
FAILURE_NOISE = (-4, 1)  # bounds on its log noise: an exact fit to 0s and 1s would oscillate
FAILURE_SKILL = 0.25  # the least leave-one-out R² at which failures are taken to depend on the design
FAILURE_MEMORY = 40  # the latest results, whose failures set the tolerance
FAILURE_TOLERANCE = ([0.05, 0.2], [0.25, 0.1])  # of added risk, by the share that failed lately
FAILURE_STEEPNESS = (15, 2.5)  # the power of the discount, and its deviations from no risk to the tolerance

# The acquisition function
RAYS = 1024  # directions on which hypervolume is measured
DRAW_SHAPE = (0.6, 0.15)  # z (a + b z²): narrow in the middle, to exploit; wide in the tails, as errors are
FEASIBILITY_POWER = (
    2  # the power of the probability of feasibility: at 1, half of the candidates miss a limit
)
LEAST_LOG_FEASIBLE = -7  # a log probability of feasibility below which no gain counts

# The optimizer of the acquisition function
CHILDREN = 120  # children in a round, at least
GLOBAL_TRIALS = 128  # points from all over the region in the first round
SPARE_PARENTS = 6  # survivors of a round, beyond the candidates wanted
BATCH_SPACING = 0.5  # between candidates, as a share of their distance to the nearest result
NEWTON_VALUES = 4000  # starts of Newton steps times variables, at most
NEWTON_STEPS = 4  # from each start; the last only restores feasibility
NEWTON_PASSES = 3  # of the active set, in each step
NEWTON_ROWS = 64  # the nearest limits that a step heeds
NEWTON_RADIUS = (0.03, 0.3)  # of the trust region, drawn between these for each point
NEWTON_GOAL = (0.003, 0.3)  # how much better a goal is than its point, in front widths
NEWTON_DAMPING = (1e-2, 1e-6)  # of goals and of limits: less damping gives limits priority

# Repeats and exploration
LATTICE = 2.0**-19  # candidates lie on it, so any two differ by more than a millionth
CLOSE = 1.1e-4  # a candidate this near to an earlier one is nearly a repeat
CLOSE_SHARE = 0.1  # of candidates that may be
REFINING = 0.02  # a candidate this near to a result only refines it
LEAST_REFINING = 0.1  # the least share of those that is kept, however long they have gained nothing
EXPLORATION_TRIALS = 400  # points from which exploring candidates are picked
EDGE_GAP = 2  # a point at a bound reveals less: its gap is capped at this * variables * distance to it
SURPRISE_SHARE = 0.5  # of exploring candidates that go where results beat the model
LEAST_SURPRISE = 1e-3  # as a share of the largest, so that no region is ruled out

# The portfolio
CREDITED = 2048  # the latest candidates, whose results earn credit
CREDIT_DECAY = 0.85  # the share of a source's credit that is left after each step
# Schedules of the least and the greatest shares of a step. The generators need a floor, because their
# escapes from local fronts are too rare to earn them credit.
GENERATORS_FLOOR = ([100, 1000, 3000], [0.03, 0.12, 0.6])
MODEL_FLOOR = ([100, 400, 2000], [0.7, 0.3, 0.03])
MODEL_CEILING = ([1000, 3000, 10_000], [1, 0.3, 0.15])  # if economical
GENERATOR_SHARES = {  # of their floor
    "crossover": 0.15,
    "difference": 0.05,
    "kernel": 0.05,
    "jump": 0.55,
    "nudge": 0.1,
    "scatter": 0.1,
}
