"""How `auto` chooses each run's design, case and level. `Study.ask` checks the contract on the way."""

import copy

import numpy as np
import pytest

from r2service.indicators import hypervolume
from tests.support.conditions import Study, box, conditions_of

CASES = 8


def part(x, case, level=0):
    """Case 2 decides the second objective and case 5 the limit. The front has x[1:] at 0.7, or near it."""
    off = ((x[1:] - 0.7) ** 2).sum()
    return [x[0] + off, (1 - x[0] + off) * (1 - 0.05 * abs(case - 2)), 0.6 - x[1] - 0.1 * abs(case - 5)]


def quality(study):
    """Return the hypervolume as a share of the best."""
    f = study.feasible()
    return hypervolume(f, [1.1, 1.1]) / 0.71 if len(f) else 0.0


def with_cases(simulate=part, budget=120, cases=CASES, costs=(1.0,), domain=None, fields=None, **options):
    domain = domain or box(4)
    return Study(domain, conditions_of(domain, cases, costs, **fields or {}), simulate, budget, **options)


def with_levels(coarse, budget=25, costs=(0.05, 1.0), **options):
    def simulate(x, case, level):
        y = np.array(part(x, 2))
        return y if level == len(costs) - 1 else coarse(x, y, level)

    return with_cases(simulate, budget, 1, costs, **options)


def sound(x, y, level):
    return 0.8 * y + 0.05 * x[2] + 3


def test_it_finds_a_good_front_without_running_most_cases():
    finished = with_cases().run()
    assert quality(finished) > 0.75
    assert len(finished.x) > 2.5 * 120 / CASES


def test_the_case_that_rules_designs_out_runs_early_and_is_their_last():
    def simulate(x, case, _):
        return [*part(x, case)[:2], np.sin(90 * x.sum()) - 0.3 if case == 5 else -0.7 - 0.1 * x[0]]

    study = with_cases(simulate, 160).run()
    broken = [design for (design, _, _), y in zip(study.made, study.y, strict=True) if y[2] > 0]
    assert len(broken) > 5
    assert all(study.cases_of(design)[-1] == 5 for design in broken)
    assert np.mean([len(study.cases_of(design)) for design in broken[1:]]) < 1.5


@pytest.mark.parametrize("budget", [8, 15, 16, 23, 41])
@pytest.mark.parametrize("batch", [1, 5, 100])
def test_no_run_goes_to_a_design_that_the_budget_cannot_finish(budget, batch):
    study = with_cases(lambda x, case, _: [*part(x, case)[:2], -1], budget).run(batch)
    for run, (design, _, _) in enumerate(study.made):
        before = sum(other == design for other, _, _ in study.made[:run])
        assert CASES - before <= budget - run
    assert len(study.feasible())
    assert budget - study.spent() < CASES


def test_there_is_a_front_long_before_the_budget_ends():
    assert quality(with_cases(budget=5000).run(most=100)) > 0.4


def test_promising_incomplete_designs_are_finished_first():
    study = with_cases(budget=200)
    rng = np.random.default_rng(0)
    poor = [study.add([t, *rng.uniform(0, 0.3, 3)], range(CASES - 1)) for t in rng.random(6)]
    good = [study.add([t, 0.7, 0.7, 0.7], range(CASES - 1)) for t in (0.1, 0.5, 0.9)]
    study.run(most=len(study.made) + 3)
    assert {design for design, _, _ in study.made[-3:]} == set(good)
    assert all(len(study.run(most=100).cases_of(design)) == CASES - 1 for design in poor)


@pytest.mark.parametrize("batch", [1, 7])
def test_with_all_cases_every_design_gets_them_all(batch):
    study = with_cases(budget=61, all_cases=True).run(batch)
    assert [sorted(study.cases_of(design)) for design in range(len(study.x))] == [list(range(CASES))] * 7


def test_a_restored_chooser_goes_on_alike():
    def simulate(x, case, level):
        return np.array(part(x, case)) * (0.9 + 0.1 * level)

    kept, restored = (with_cases(simulate, 45, 4, (0.1, 1.0)) for _ in range(2))
    while ids := kept.ask(2):
        state = copy.deepcopy(restored.chooser.dump())
        for array in state.values():
            array.flags.writeable = False
        restored.chooser = restored.new_chooser()
        restored.chooser.load(state)
        assert restored.ask(2) == ids
        for run in ids:
            kept.tell(run)
            restored.tell(run)
    assert kept.made == restored.made
    assert np.array_equal(kept.x, restored.x)
    assert kept.spent(0) > 2


def test_workers_are_kept_busy_while_runs_are_pending():
    study, running = with_cases(budget=150), []
    while True:
        while len(running) < 10 and (ids := study.ask()):
            running += ids
        if not running:
            break
        assert len(running) == 10 or study.spent() > 150 - CASES
        study.tell(running.pop(study.rng.integers(len(running))))
    assert quality(study) > 0.7


def test_a_batch_of_a_thousand_is_filled():
    study = with_cases(budget=np.inf)
    for _ in range(3):
        ids = study.ask(1000)
        assert len(ids) == 1000
        for run in ids:
            study.tell(run)
    assert quality(study) > 0.9


def test_formulas_over_cases_and_cases_that_are_not_needed():
    def outcomes(x, y):
        f = np.stack([y[:, 0, 0], y[:, 1:4, 1].mean(axis=1)], axis=1)
        return np.repeat(f[:, None], CASES, axis=1), np.repeat(y[:, None, 5, 2:], CASES, axis=1)

    needed = np.zeros((CASES, 3), dtype=bool)
    needed[0, 0] = needed[1:4, 1] = needed[5, 2] = True
    fields = {"needed": needed, "outcomes": outcomes, "across": np.ones(3, dtype=bool)}
    study = with_cases(lambda x, case, _: np.where(needed[case], part(x, case), np.nan), fields=fields)
    assert quality(study.run(2)) > 0.75


@pytest.mark.parametrize("failure", [None, [1e30, 1e30, 0]])
def test_it_learns_where_a_case_fails(failure):
    study = with_cases(lambda x, case, _: failure if case == 6 and x[0] > 0.6 else part(x, case), 200).run(2)
    crashed = [run for run, y in enumerate(study.y) if study.failed[run] or y[0] == 1e30]
    assert 0 < len(crashed) < 25
    assert (study.feasible()[:, 0] < 2).sum() >= 5


def test_if_every_run_fails_the_budget_still_goes_to_new_designs():
    study = with_cases(lambda *_: None, 40, costs=(0.1, 1.0)).run()
    assert len(study.x) == len(study.made) > 30


def test_under_noise_one_bad_result_rules_nothing_out():
    rng = np.random.default_rng(1)
    study = with_cases(lambda *run: part(*run) + 0.03 * rng.normal(size=3), domain=box(4, noisy=True)).run(2)
    rows, _, _ = study.verdicts()
    assert hypervolume([part(study.x[row], 2)[:2] for row in rows], [1.1, 1.1]) / 0.71 > 0.65


@pytest.mark.parametrize("costs", [(1.0,), (0.1, 1.0)])
def test_a_finite_space_runs_out_with_its_whole_front_verified(costs):
    study = with_cases(budget=np.inf, costs=costs, domain=box(2, levels=4)).run(3)
    assert len(study.x) == 16
    rows, _, _ = study.verdicts()
    assert {(t, 0.625) for t in (0.125, 0.375, 0.625, 0.875)} <= {tuple(study.x[row]) for row in rows}


def test_a_noisy_finite_space_is_repeated():
    assert with_cases(budget=80, domain=box(2, levels=2, noisy=True)).run(4).spent() > 80 - CASES


def test_it_keeps_to_the_allowed_region():
    def sample(n, rng):
        return rng.random((n, 4)) * [1, 1, 0.5, 1]

    study = with_cases(domain=box(4, sample=sample, allowed=lambda u: u[:, 2] <= 0.5)).run(3)
    assert quality(study) > 0.6


def test_designs_of_an_earlier_context_teach_but_are_never_run():
    study, rng = with_cases(budget=20 * CASES + 48, domain=box(8)), np.random.default_rng(0)
    for x in rng.random((20, 8)):
        design = study.design(x, context=np.array([-1.0]), inside=False)
        for case in range(CASES):
            study.tell(study.issue(design, case, 0), np.array(part(x, case)) + 0.2)
    assert quality(study.run()) > quality(with_cases(budget=48, domain=box(8)).run()) + 0.1


def test_a_sound_cheap_level_is_used_whatever_its_offset():
    study = with_levels(sound).run()
    assert study.spent(0) > 3
    assert quality(study) > 0.9


@pytest.mark.parametrize("cost", [0.001, 0.05, 0.5])
@pytest.mark.parametrize(
    "coarse",
    [lambda x, y, _: -y, lambda x, y, _: np.full(3, 0.1), lambda *_: None],
    ids=["reverse", "flat", "fails"],
)
def test_a_useless_cheap_level_gets_at_most_a_fifth(coarse, cost):
    study = with_levels(coarse, 20, (cost, 1.0)).run()
    assert 0 < study.spent(0) <= min(20 / 5, 15 * cost)
    assert study.spent(1) >= 16


def test_a_cheap_level_that_lacks_an_output_helps_with_the_others():
    study = with_levels(lambda x, y, _: [y[0], y[1], np.nan]).run()
    assert study.spent(0) > 2
    assert quality(study) > 0.88


def test_a_cheap_failure_does_not_fail_the_design():
    study = with_levels(lambda x, y, _: None if x[0] > 0.7 else y).run()
    assert any(study.failed)
    assert study.feasible()[:, 1].min() < 0.15


def test_of_ten_levels_the_one_that_agrees_is_used():
    costs = (*np.arange(1, 10) / 200, 1.0)
    study = with_levels(lambda x, y, level: y if level == 4 else np.sin(50 * level * x[:3]), 30, costs).run()
    assert study.spent(4) > max(study.spent(level) for level in range(9) if level != 4) * 3


def test_cases_and_levels_work_together():
    def simulate(x, case, level):
        return part(x, case) if level else sound(x, np.array(part(x, case)), level)

    study = with_cases(simulate, 90, costs=(0.05, 1.0)).run(2)
    assert study.spent(0) > 3
    assert quality(study) > max(quality(with_cases(budget=90).run(2)), 0.8)


def test_a_thousand_cases():
    study = with_cases(lambda x, case, _: part(x, case / 125), 3200, 1000).run(250)
    assert len(study.feasible())


def test_a_cheap_level_that_shares_only_a_broad_trend_is_dropped():
    study = with_levels(lambda x, y, _: np.array(part(np.append(x[0], 1 - x[1:]), 2)), 30).run()
    assert study.spent(0) < 30 / 10


@pytest.mark.parametrize(("coarse", "most"), [(sound, 0.55), (lambda x, y, _: -y, 0.2)])
def test_imported_runs_do_not_raise_a_cheap_levels_share(coarse, most):
    study = with_levels(coarse, 500 + 6, (0.1, 1.0))
    for x in np.random.default_rng(0).random((500, 4)):
        study.add(x, [0])
    assert 0 < study.run(3).spent(0) <= most * 6


def test_a_front_is_extended_from_a_cluster_at_one_end():
    study = with_cases(budget=20 * CASES + 90)
    for t in np.linspace(0, 1e-4, 15):
        study.add([t, 0.7, 0.7, 0.7], range(CASES))
    for x in np.random.default_rng(0).random((5, 4)):
        study.add(x * [0.1, 1, 1, 1], range(CASES))
    assert quality(study.run()) > 0.75
