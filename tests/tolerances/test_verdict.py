"""Yields and means from given results, and what `verify`'s evidence does to them."""

import numpy as np
import pytest

import r2service
from r2service import InvalidArgumentError
from r2service._reliability.binomial import lower_bound, with_evidence
from r2service._sessions.verdicts import yield_summary
from tests.tolerances.lug import SPEC, WALLS, by_wall, feasible_walls, pull, run_all, studied, true_yield


def test_yields_and_means_are_those_of_the_function(client, name):
    session = studied(client, name=name)
    designs = by_wall(session)
    for wall, design in designs.items():
        assert design.reliability == pytest.approx(true_yield(wall), abs=0.02)
        assert design.verified is None
        assert design.outputs["mass"] == pytest.approx(wall**2 + 0.05**2, rel=1e-9)
    assert feasible_walls(session) == [wall for wall in WALLS if wall >= 2.1]
    [best] = session.front()
    assert best.params["wall"] == 2.1 and best.outputs["stress"] == pytest.approx(10 / 2.1, rel=0.005)


def test_verify_takes_a_design_off_the_front_when_11_of_40_fail(client, name):
    session = studied(client, name=name)
    best = session.best()
    session.verify(best.id, runs=40)
    batch = session.ask(40)
    for candidate in list(batch)[:11]:
        session.fail(candidate.id, "the mesh is tangled")
    session.tell(batch.ids[11:], [pull(candidate.params) for candidate in list(batch)[11:]])
    design = by_wall(session)[best.params["wall"]]
    assert design.verified == (29, 40) and design.reliability == pytest.approx(29 / 40, abs=0.05)
    assert design.reason is None and best.id not in session.front().ids

    session.withdraw(batch.ids[:11], "the mesher was at fault")
    assert session.best().id == best.id and session.best().verified == (29, 29)


def test_a_load_that_was_never_varied_gives_no_yield_until_it_is():
    session = studied(loads=())
    assert not len(session.front()) and {design.reliability for design in session.designs()} == {None}
    session.verify(by_wall(session)[2.2].id, runs=10)
    run_all(session, 10)
    assert session.best().params["wall"] in (2.1, 2.2)


def test_a_tolerance_of_0_gives_the_nominal_design():
    session = studied(tolerances={"wall": {"std": 0}}, constraints={"stress": {"max": 5}}, loads=())
    best = session.best()
    assert best.params["wall"] == 2 and best.outputs["stress"] == 5 and best.reliability == 1


def test_a_constraint_on_variables_is_for_nominal_values():
    session = studied(constraints=SPEC["constraints"] | {"room": "wall >= 2.3", "mass": {"max": 2.4**2}})
    assert feasible_walls(session) == [2.3, 2.4]


def test_all_limits_of_all_cases_hold_together():
    def simulate(p):
        return {"gap": p["side"] * (p["wall"] - 2), "drag": p["wall"] * (2 + p["side"])}

    spec = SPEC | {
        "variables": {"wall": SPEC["variables"]["wall"]},
        "cases": {"left": {"side": -1}, "right": {"side": 1}},
        "derived": {"total": "case_sum(drag)"},
        "objectives": {"total": "minimize", "drag": "minimize"},
        "constraints": {"gap": {"max": 0.16}},
        "tolerances": {"wall": {"within": 0.2}},
    }
    session = r2service.local().create_session(spec)
    runs = [{"wall": wall, "side": side} for wall in WALLS for side in (-1, 1)]
    session.add(runs, [simulate(run) for run in runs])
    design = by_wall(session)[2]
    assert 0.775 < design.reliability <= 0.8  # each case alone has 0.9, and an estimate errs low
    assert design.outputs["total"] == pytest.approx(8, rel=1e-3)
    assert design.outputs["drag"] == pytest.approx(6, rel=1e-3) and design.deciding["drag"] == "right"

    session.verify(design.id, runs=30)
    walls = run_all(session, 60, simulate).x[::2, 0]
    assert by_wall(session)[2].verified == ((abs(walls - 2) <= 0.16).sum(), 30)


def test_noise_is_no_scatter():
    rng = np.random.default_rng(0)
    session = studied(simulate=lambda p: {"stress": pull(p)["stress"] + rng.normal(0, 0.1)}, noisy=True)
    assert session.best().params["wall"] in (2.1, 2.2)


def test_a_flag_that_just_meets_its_limit_is_reliable_away_from_its_edge():
    session = studied(
        simulate=lambda p: {"cracks": float(p["wall"] < 1.75)},
        constraints={"cracks": {"max": 0}},
        tolerances={"wall": {"std": 0.05}},
        loads=(),
    )
    assert 1.9 <= session.best().params["wall"] <= 2.3


def test_builds_that_reach_a_region_of_crashes_fail():
    session = studied(simulate=lambda p: {"stress": 1 if p["wall"] > 1.75 else np.nan})
    designs = by_wall(session)
    assert designs[1.8].reliability < 0.95 and designs[2.2].reliability > 0.99


@pytest.mark.parametrize("constraints", [SPEC["constraints"], {}])
def test_a_sample_without_objectives_gets_yields(constraints):
    study = {"objectives": {}, "outputs": ["stress"], "sample": {"method": "grid", "levels": 9}}
    changes = {"constraints": constraints, "tolerances": {"wall": {"std": 0.05}}}
    session = r2service.local().create_session(SPEC | study | changes)
    run_all(session, 9)
    assert min(feasible_walls(session)) == (2 if constraints else 1)
    assert "yield_unreached" not in session.explain().hint_codes


def test_a_reliability_past_the_estimates_is_refused():
    with pytest.raises(InvalidArgumentError, match=r"cannot tell a yield above 0\.9999"):
        r2service.local().create_session(SPEC | {"reliability": 0.999999})


@pytest.mark.parametrize(
    "estimate, passed, builds, reliable",
    [(0.995, 100, 100, True), (0.995, 99, 100, True), (0.995, 97, 100, False), (0.9, 300, 300, True),
     (0.9, 10, 10, False), (np.nan, 20, 20, False), (np.nan, 100, 100, True), (0.999, 0, 1, False)],
)  # fmt: skip
def test_evidence_outweighs_an_estimate_as_it_grows(estimate, passed, builds, reliable):
    assert (with_evidence(estimate, passed, builds, 0.99) >= 0.99) == reliable


def test_an_estimate_and_a_measurement_read_differently():
    assert lower_bound(100, 100) == pytest.approx(0.05 ** (1 / 100))
    assert yield_summary.yield_text(0.98996, None) == "98.9% (estimated)"
    assert yield_summary.yield_text(0.997, (100, 100)) == (
        "99.7% (estimated); verified: 100 of 100 builds passed, so at least 97% with 95% confidence"
    )


def rows_of(session):
    return session.history()._rows, session.designs()._rows


def test_the_summary_has_the_cost_the_spread_and_the_tolerance_to_tighten():
    session = studied()
    summary = yield_summary.summarise_yields(*rows_of(session))
    [cost] = summary.costs
    assert (cost.nominal, cost.reliable) == pytest.approx((1.7**2, 2.1**2 + 0.05**2))
    assert cost.nominal_yield == pytest.approx(true_yield(1.7), abs=0.02)
    assert list(summary.gains) == ["load", "wall"] and summary.closest is None
    [stress] = yield_summary.limit_spreads(session.front()._rows)
    assert stress.std == pytest.approx(10 / 2.1 * np.hypot(0.09, 0.05 / 2.1), rel=0.05)
    assert stress.room == pytest.approx((6 - stress.mean) / stress.std)


def test_an_empty_front_has_the_best_yield_and_the_costliest_tolerance():
    session = studied(constraints=SPEC["constraints"] | {"room": "wall <= 1.9"})
    summary = yield_summary.summarise_yields(*rows_of(session))
    assert not len(session.front())
    assert summary.closest == (by_wall(session)[1.9].id, pytest.approx(true_yield(1.9), abs=0.01))
    assert [hint.code for hint in summary.hints] == ["yield_unreached", "yield_tolerance"]
    assert "on load costs" in summary.hints[1].text
