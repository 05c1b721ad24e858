"""`auto` through the optimizer contract."""

import moocore
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

from r2service._optimizers.auto import Auto
from r2service._optimizers.auto.optimizer import AutoOptions
from r2service._optimizers.base import Domain, Results


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


class Run:
    """Drives `auto` as a session does. `simulate(x)` returns objectives, then constraints, as columns."""

    def __init__(
        self, simulate, variables, objectives=2, constraints=0, categorical=(), seed=1, effort="low"
    ):
        levels = np.zeros(variables, dtype=np.int64) if isinstance(variables, int) else np.array(variables)
        cells = np.maximum(levels, 1)

        def snap(x):
            return np.where(levels > 0, (np.minimum(np.floor(x * cells), cells - 1) + 0.5) / cells, x)

        unordered = np.isin(np.arange(len(levels)), categorical)
        self.domain = Domain(levels, unordered, objectives, constraints, snap)
        self.options = AutoOptions(effort=effort)
        self.auto = Auto(self.domain, self.options)
        self.simulate = simulate
        self.rng = np.random.default_rng(seed)
        self.history = self.waiting = Results.empty(self.domain)
        self.pending = self.history.x

    def feed(self, asking):
        while count := self.auto.takes(len(self.waiting), asking):
            self.auto.tell(self.waiting[:count], self.rng)
            self.waiting = self.waiting[count:]

    def ask(self, n):
        self.feed(n)
        x = self.auto.ask(n, lambda: np.vstack([self.waiting.x, self.pending]), self.rng)
        assert x.shape == (n, self.domain.variables)
        assert ((x >= 0) & (x <= 1)).all()
        return self.domain.snap(x)

    def tell(self, x):
        y = np.column_stack(self.simulate(x)).astype(float)
        y[np.isnan(y).any(axis=1)] = np.nan
        m = self.domain.objectives
        results = Results(x, y[:, :m], y[:, m:], len(self.history) + np.arange(len(x)))
        self.history, self.waiting = Results.join(self.history, results), Results.join(self.waiting, results)
        self.feed(0)

    def go(self, evaluations, size=10):
        for _ in range(evaluations // size):
            self.tell(self.ask(size))
        return self

    def restart(self):
        state = {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in self.auto.dump().items()}
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.auto = Auto(self.domain, self.options)
        self.auto.load(state)

    def score(self):
        """Hypervolume as a share of that of `bowl`'s front, the line from (0, 1) to (1, 0)."""
        return moocore.hypervolume(self.history.f[self.history.feasible], ref=[1.1, 1.1]) / 0.71


def bowl(x):
    distance = 4 * ((x[:, 1:] - 0.3) ** 2).sum(axis=1)
    return [x[:, 0] + distance, 1 - x[:, 0] + distance]


def rough(x):
    """Has a constraint, a region that fails and one that is penalised."""
    first, second = bowl(x)
    return [np.where(x[:, 1] > 0.9, np.nan, first), np.where(x[:, 2] > 0.9, 1e30, second), 0.35 - x[:, 1]]


def test_finds_a_smooth_front_in_100_evaluations():
    assert Run(bowl, 6).go(100, 5).score() > 0.97


def test_one_objective_converges():
    run = Run(lambda x: [((x - 0.3) ** 2).sum(axis=1)], 5, objectives=1).go(100, 5)
    assert run.history.f.min() < 1e-4


def test_a_solved_basin_is_left_for_a_deep_narrow_well_and_nothing_is_repeated():
    def wells(x):
        return [-np.exp(-(((x[:, 0] - 0.7) / 0.2) ** 2)) - 2 * np.exp(-(((x[:, 0] - 0.17) / 0.012) ** 2))]

    run = Run(wells, 1, objectives=1).go(60, 1)
    gaps = np.diff(np.sort(run.history.x[:, 0]))
    assert run.history.f.min() < -1.9
    assert gaps.min() > 1e-6
    assert (gaps < 1e-4).mean() <= 0.15


def test_results_outside_the_cube_or_incomplete_inform_the_models_and_are_no_parents():
    run = Run(lambda x: [((x - 0.3) ** 2).sum(axis=1), x[:, 0] - 0.9], 4, objectives=1, constraints=1)
    x = run.rng.uniform(-0.5, 1.5, (60, 4))
    f = np.c_[run.simulate(x)[0]]
    run.auto.inform(Results(x, f, np.full((60, 1), np.nan), 1000 + np.arange(60)), run.rng)
    run.restart()
    assert run.go(7, 1).history.f.min() < 1e-3
    assert run.auto.population().ids.max() < 1000


def test_a_scaled_copy_at_the_default_effort_gets_the_same_candidates():
    runs = [
        Run(lambda x, k=k: [k * y for y in rough(x)], 3, constraints=1, effort=None).go(15, 3)
        for k in (1, 2.0**-70)
    ]
    assert np.array_equal(runs[0].history.x, runs[1].history.x)


def test_optimum_on_the_bounds_is_hit_exactly():
    run = Run(lambda x: [x[:, 0] - x[:, 1] + x[:, 2]], 3, objectives=1).go(40, 2)
    assert run.history.f.min() == -1


@pytest.mark.parametrize(("variables", "objectives"), [(1, 1), (1, 2), (4, 30), (1000, 2)])
def test_improves_on_its_first_design_at_any_size(variables, objectives):
    targets = np.linspace(0.2, 0.4, objectives)
    run = Run(lambda x: [((x - t) ** 2).mean(axis=1) for t in targets], variables, objectives).go(100, 25)
    total = run.history.f.sum(axis=1)
    typical = np.min if objectives == 1 else np.median  # once one objective is solved, it explores
    assert typical(total[25:]) < typical(total[:25])


def test_an_ask_of_10000_is_all_distinct():
    run = Run(bowl, 4).go(30)
    assert len(np.unique(np.vstack([run.history.x, run.ask(10_000)]), axis=0)) == 10_030


def test_resumes_bit_for_bit_from_any_call():
    steady, restarted = (
        Run(rough, [0, 0, 0, 7, 3], constraints=1, categorical=[4], effort=None) for _ in range(2)
    )
    for size in [1, 7, 3, 1, 1, 20, 2, 400, 5, 1, 30, 1]:
        steady.go(size, size)
        x = restarted.ask(size)
        restarted.restart()
        restarted.tell(x)
        restarted.restart()
    assert np.array_equal(steady.history.x, restarted.history.x)


@pytest.mark.parametrize("powers", [(40, -30, 17), (-300, 300, -200)])
def test_scaling_outputs_by_powers_of_two_changes_no_candidate(powers):
    def scaled(x):
        return [y * 2.0**power for y, power in zip(rough(x), powers, strict=True)]

    plain, rescaled = (Run(simulate, 4, constraints=1).go(80) for simulate in (rough, scaled))
    assert np.array_equal(plain.history.x, rescaled.history.x)


def test_recovers_after_300_failures():
    run = Run(lambda x: [np.full(len(x), np.nan)] * 2, 4).go(300)
    assert len(np.unique(run.history.x, axis=0)) == 300
    assert run.auto.reference_points() is None
    run.simulate = bowl
    assert run.go(150).score() > 0.95


def test_a_constant_objective_does_not_hinder_the_other():
    run = Run(lambda x: [np.full(len(x), 7.0), ((x - 0.3) ** 2).sum(axis=1)], 3).go(80, 5)
    assert run.history.f[:, 1].min() < 1e-3


def test_keeps_sampling_when_all_results_are_equal():
    run = Run(lambda x: [np.zeros(len(x))] * 3, 3, constraints=1).go(100)
    assert len(np.unique(run.history.x, axis=0)) == 100
    assert np.ptp(run.history.x[50:], axis=0).min() > 0.5


@pytest.mark.parametrize("penalty", [1e30, 1e150, 99999.0])
@pytest.mark.parametrize("both", [True, False])
def test_penalties_do_not_flatten_the_front(penalty, both):
    def simulate(x):
        first, second = bowl(x)
        crash = x[:, 1] > 0.45
        return [np.where(crash, penalty if both else -1, first), np.where(crash, penalty, second)]

    run = Run(simulate, 4).go(120)
    assert run.score() > 0.95
    assert (run.auto.reference_points()[1] < 3).all()


def test_learns_a_constraint_that_is_only_a_flag():
    run = Run(lambda x: [*bowl(x), x[:, 1] < 0.35], 3, constraints=1).go(100)
    assert run.history.feasible[50:].mean() > 0.5
    assert run.score() > 0.9


def test_searches_a_space_of_choices_alone():
    costs = np.random.default_rng(0).random((6, 5))
    run = Run(lambda x: [costs[range(6), (5 * x).astype(int)].sum(axis=1)], [5] * 6, 1, categorical=range(6))
    assert run.go(80).history.f.min() == pytest.approx(costs.min(axis=1).sum())


def test_failures_steer_the_search_away():
    def simulate(x):
        return [np.where(x[:, 0] > 0.5, np.nan, y) for y in bowl(x)]

    run = Run(simulate, 4).go(200)
    assert run.history.failed[100:].mean() < 0.2
    assert np.nanmin(run.history.f[:, 1]) < 0.53


def test_random_failures_cost_only_the_evaluations_lost():
    luck = np.random.default_rng(0)
    run = Run(lambda x: list(np.where(luck.random(len(x)) < 0.3, np.nan, bowl(x))), 4).go(120)
    assert run.score() > 0.97


def test_walks_to_a_tiny_feasible_region_whatever_the_constraints_units():
    def simulate(x):
        pascals = 1e9 * (((x[:, 1:3] - 0.3) ** 2).sum(axis=1) - 0.02**2)
        metres = 1e-6 * (((x[:, 3:] - 0.3) ** 2).sum(axis=1) - 0.02**2)
        return [*bowl(x), pascals, metres]

    run = Run(simulate, 5, constraints=2).go(120, 5)
    assert not run.history.feasible[:15].any()
    assert run.score() > 0.9


def test_a_violation_of_a_rippled_limit_is_believed_and_not_tried_again():
    def tnk(u):
        x = np.pi * u
        ripple = 0.1 * np.cos(16 * np.arctan2(*x.T))
        return [*x.T, 1 + ripple - (x**2).sum(axis=1), ((x - 0.5) ** 2).sum(axis=1) - 0.5]

    for seed in range(3):
        history = Run(tnk, 2, constraints=2, seed=seed, effort=None).go(30, 1).history
        assert pdist(history.x[~history.feasible]).min() > 3e-3
        assert history.feasible.mean() > 0.5


def test_a_concave_front_does_not_shrink_to_one_end():
    def simulate(x):
        g = 1 + 9 * np.abs(x[:, 1:] - 0.3).mean(axis=1)
        return [x[:, 0], g * (1 - (x[:, 0] / g) ** 2)]

    for seed in range(3):
        f = Run(simulate, 6, seed=seed).go(80, 2).history.f
        assert f[:, 1].min() < 0.5  # the end where x0 is 0 has 1


def test_follows_more_constraints_than_it_has_models():
    run = Run(lambda x: [*bowl(x), *(x[:, 1] - 0.2 - i / 100 for i in range(40))], 3, constraints=40).go(60)
    assert run.history.feasible[30:].mean() > 0.6
    assert run.score() > 0.8


def test_imported_results_are_parents_from_the_first_ask():
    run = Run(bowl, 6)
    run.tell(np.random.default_rng(0).random((500, 6)))
    population = run.auto.population()
    assert np.array_equal(population.f, run.history.f[population.ids])
    assert np.median(run.go(10).history.f[500:].sum(axis=1)) < run.history.f[:500].sum(axis=1).min()


def test_pending_candidates_are_not_crowded():
    run = Run(bowl, 2).go(20, 5)
    for _ in range(12):
        run.pending = np.vstack([run.pending, run.ask(1)])
    assert np.median(np.diff(np.sort(run.pending[:, 0]))) > 0.03


@pytest.mark.parametrize("choices", [6, 20])
def test_finds_the_best_choice_wherever_it_is_listed(choices):
    costs = np.random.default_rng(0).permutation(choices) / choices

    def simulate(x):
        return [y + costs[(x[:, 2] * choices).astype(int)] for y in bowl(x[:, :2])]

    assert Run(simulate, [0, 0, choices], categorical=[2]).go(100).score() > 0.95


def test_learns_among_more_choices_than_it_can_try():
    costs = np.random.default_rng(0).random(500)

    def simulate(x):
        return [x[:, 0] + costs[(x[:, 1] * 500).astype(int)]]

    runs = [Run(simulate, [0, 500], 1, categorical=[1], seed=seed).go(80) for seed in range(7)]
    assert np.median([run.history.f.min() for run in runs]) < 0.04  # random search gets about 0.13


def test_proposes_no_known_point_in_a_discrete_space():
    run = Run(bowl, [9, 9, 4], categorical=[2]).go(120, 5)
    assert len(np.unique(run.history.x[10:], axis=0)) == 110


def test_survives_noise():
    noise = np.random.default_rng(0)
    run = Run(lambda x: [y + 0.05 * noise.standard_normal(len(x)) for y in bowl(x)], 5).go(150)
    assert moocore.hypervolume(np.column_stack(bowl(run.history.x)), ref=[1.1, 1.1]) / 0.71 > 0.93


def test_escapes_local_fronts():
    def simulate(x):
        z = 10 * (x[:, 1:] - 0.37)
        ripples = (z**2 + 10 - 10 * np.cos(4 * np.pi * z)).sum(axis=1)
        return [x[:, 0] + ripples, 1 - x[:, 0] + ripples]

    assert Run(simulate, 5).go(8000, 100).score() > 0.97


def test_state_stops_growing():
    run = Run(lambda x: list(np.hstack([x, -x.sum(axis=1, keepdims=True)]).T), 8, objectives=9)
    sizes = []
    for _ in range(2):
        run.tell(run.rng.random((5000, 8)))
        sizes.append(sum(np.size(value) for value in run.go(2100, 2100).auto.dump().values()))
    assert sizes[0] == sizes[1]


def test_arrays_are_replaced_only_between_steps():
    run = Run(bowl, 3).go(400, 100).go(1, 1)
    before = run.auto.dump()
    after = run.go(10, 1).auto.dump()
    assert before.keys() == after.keys() == Auto(run.domain, run.options).dump().keys()
    assert all(after[key] is value for key, value in before.items() if isinstance(value, np.ndarray))


AWKWARD = [
    lambda t: 0 * t,
    lambda t: 0 * t + 1e150,
    lambda t: 1e150 * (2 * t - 1),
    lambda t: 1e-320 * t,
    lambda t: 1e9 + 1e-6 * t,
    lambda t: np.round(t),
    lambda t: np.floor(4 * t) - 2,
    lambda t: np.maximum(t - 0.5, 0),
    lambda t: 10 ** (450 * t - 300),
    lambda t: -(10 ** (450 * t - 300)),
    lambda t: np.where(t > 0.5, 1e150, 1e-300 * t),
    lambda t: np.where(t > 0.8, -1e150, t),
    lambda t: np.where(t > 0.4, np.nan, t),
    lambda t: np.sin(1e6 * t),
]


@pytest.mark.parametrize("seed", range(12))
def test_awkward_outputs_cause_no_warning_and_no_bad_point(seed):
    rng = np.random.default_rng(seed)
    levels = rng.choice([0, 0, 2, 3, 100], rng.integers(1, 5))
    objectives, constraints = int(rng.integers(1, 4)), int(rng.integers(3))
    shapes = rng.choice(AWKWARD, objectives + constraints)
    mixes = rng.dirichlet(np.ones(len(levels)), len(shapes))

    def simulate(x):
        return [shape(np.minimum(x @ mix, 1)) for shape, mix in zip(shapes, mixes, strict=True)]

    categorical = np.flatnonzero((levels > 0) & (rng.random(len(levels)) < 0.5))
    run = Run(simulate, levels, objectives, constraints, categorical, seed).go(12, 3).go(40)
    points = run.auto.reference_points()
    if points is None:  # there is no front: every result it has taken in is infeasible or a penalty
        assert not run.auto.population().feasible.any()
    else:
        ideal, nadir = points
        assert np.isfinite(points).all() and (ideal <= nadir).all()
        assert np.array_equal(ideal, run.auto.population().f[run.auto.population().feasible].min(axis=0))
    assert len(np.unique(run.history.x, axis=0)) >= 0.9 * min(52, np.prod(np.where(levels, levels, 52)))
    assert not run.auto.population().failed.any()
