"""The numbers that steer the choice of runs. They were set on the tuning half of benchmarks/conditions."""

from __future__ import annotations

from typing import NamedTuple

from r2service._optimizers.auto.tuning import Level


class RunEffort(NamedTuple):
    """How much computation goes into choosing runs."""

    points: int  # runs that a process is conditioned on
    likelihood_points: int  # the first of those, which decide its hyperparameters
    likelihood_evaluations: int  # in one fit of the hyperparameters
    refit_growth: float  # they are fitted again when a process's runs have grown by this share
    rounds: int  # of evolution on the acquisition function; every other one also takes Newton steps
    step_share: float  # scouts that are planned at once, as a share of the designs so far


EFFORTS: dict[Level, RunEffort] = {
    "high": RunEffort(320, 160, 40, 0.25, 4, 1 / 40),
    "medium": RunEffort(280, 140, 30, 0.4, 3, 1 / 20),
    "low": RunEffort(160, 80, 15, 1.0, 2, 1 / 6),
}
LARGEST_STEP = 50  # scouts planned at once, unless more are asked for
MOST_SEARCHED = 100  # new designs of one search. A larger batch is filled up by the session's optimizer

# Sizes that bound time and memory
CELLS = 1_000_000  # designs times cases times columns, in one array
READ_CELLS = 8_000_000  # likewise, of all the incomplete designs whose runs are read
MOST_OPEN = 400  # open designs that are forecast
SHORTLIST = 16  # of those, how many are forecast case by case, besides those being verified
PROCESSES = 8  # of one level. More outputs share them
FULL_EFFORT_PROCESSES = 6  # with more, each is conditioned on fewer runs
PERTURBATIONS = 6  # groups of outputs that are moved in turn, to find the spread of a formula

# The process over cases. Each prior is the (mean, variance) of a logarithm.
# The variances of: a design's effect in similar cases, and in one alone; an offset of the same two kinds.
CASE_VARIANCES = ((-1.5, 4), (-4, 6), (0, 6), (-3, 6))
CASE_LENGTH = (0, 1)  # the length scale of a key of the cases
OWN_LENGTHS = 8  # more keys than this share one length scale
MINOR_RUN_AGE = 6  # a run that decided nothing leaves the models this many times sooner

# Scouting at the truth
SCOUTING_SO_FAR = 0.85  # its greatest share of what has been spent, so that there is always a front to show
SCOUTING_UNLIMITED = 0.6  # the same without a budget, when any run may be the last
SCOUTING_TO_FREE = (4.0, 1.1)  # its greatest ratio to what is left, with one objective and with several
LAST_DESIGNS = 2  # it ends when the budget pays for only so many more designs
SLACK = 8  # but for a rest that pays for no design, less these runs, which allow for false starts
SCOUTS_A_VARIABLE, SCOUTS_A_DESIGN = 25, 12  # at most: for each variable, and for each complete design
# With several objectives, scouting of either kind ends when it gains less for its price than the last design
# to be verified will. With two, the k-th adds about 1 / k² of the hypervolume. It counts this many times, as
# much of a scout's gain only fills gaps that the verified front will not.
LAST_GAIN = 3.0

# Verifying
LEAST_FEASIBLE = 0.2  # a design that is less likely to be feasible is set aside
OPTIMISM = 0.5  # so is one that would gain nothing if it were this many standard deviations better
RIVAL = 0.4  # and one whose gain per run falls below this share of another open design's
NOTABLE = 0.02  # in front widths: a case that is so much worse than expected counts as a risk
RECORD, RECENT = 0.4, 8  # the weight of a case's record in its risk, and its runs that count, on average
GATE = 0.15  # a design's other cases wait for the result of one that is as risky as this

# Cheap levels
FIRST_PAIRS, ENOUGH_PAIRS = 3, 7  # degrees of freedom at which a level is first judged, and fully
PROBING_TO_FREE = 0.2  # the greatest ratio of what unproven levels have cost to what is left of the budget
PROBING_SO_FAR = 0.02  # the share of what has been spent that goes on giving them another chance
PROBING_COST = 0.1  # in that, a cheaper level counts as this dear, since any run takes a worker's time
FIRST_DESIGNS = 6  # at the truth, before the levels are judged
TWINS = 3  # of a design's runs at the truth, the first so many get one
MOST_PAIRS = 80  # the latest, by which a level is judged
PAIR_LENGTH, PAIR_NOISE = 0.7, 0.003  # of the process that whitens them; the length is per root of variables
USEFUL = (0.35, 0.7)  # the prices of a given accuracy at which a level gets its full share, and none
CHEAP_SHARE = 0.3  # the greatest share of the budget for the helper
CHEAP_LEAD = 2.0  # how much faster than the truth it uses its share: what it teaches is worth most early
CHEAP_RUNS = 16  # at most, for each run at the truth

# The acquisition function
RAYS, DRAWS = 512, 16
NEWTON_STARTS = 16
SIDEWAYS, REACH = 0.35, 0.5  # the share of Newton steps for one objective alone, and their goal in widths
WIDENED = 0.25  # the share of steps in which the front counts as no narrower than random designs' spread
EXPLORING = 0.5  # with one objective, the share of scouts close to an earlier design that go elsewhere
NEWTON_CASES = 3  # the worst cases of each outcome, which a Newton step heeds
