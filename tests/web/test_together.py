"""The page's data for sessions that mix features, with failures, withdrawals and runs left pending."""

import numpy as np
import pytest

from r2service._web.views import ResultsView, as_json, progress_view

FEATURES = {
    "cases": {"cases": {"load": [1, 2]}},
    "fidelities": {"fidelities": {"coarse": {"cost": 1}, "fine": {"cost": 3}}},
    "tolerances": {"tolerances": {"x": {"within": 0.1}}, "reliability": 0.9},
    "noisy": {"noisy": True},
    "arrays": {
        "variables": {"t": {"low": 1, "high": 2, "count": 2}},
        "data": {"time": [0, 1, 2], "seen": [1, 2, 3]},
        "curves": {"heat": "time"},
        "derived": {"misfit": "rms(heat - seen)", "twice": "2 * t"},
        "constraints": {"heat": {"min": 0, "max": 30}, "taper": "t[1:] <= t[:-1] + 9"},
    },
    "study": {"objectives": None, "outputs": ["f"], "sample": {"method": "lhs", "count": 20}},
}
MIXES = [
    "cases fidelities arrays noisy",
    "cases tolerances arrays",
    "fidelities tolerances noisy",
    "arrays noisy",
    "study arrays",
    "study noisy",
    "study tolerances",
    "study cases fidelities arrays",
]


def mixed(client, name, mix):
    spec = {
        "name": name,
        "seed": 1,
        "options": {"effort": "low"},
        "variables": {"x": {"low": 1, "high": 9}},
        "objectives": {"f": "minimize", "x": "maximize"},
        "constraints": {"g": {"max": 14}, "order": "g >= -x"},
    }
    for feature in mix.split():
        for key, value in FEATURES[feature].items():
            spec[key] = spec.get(key, {}) | value if isinstance(value, dict) else value
    session = client.create_session({key: value for key, value in spec.items() if value is not None})
    if spec["objectives"]:
        session.enqueue(
            [{"x": x} | ({"t": [1, 2]} if "arrays" in mix else {}) for x in np.linspace(1, 9, 20)]
        )
    *runs, _ = session.ask(session.status().queued)
    sizes = [run.params["x"] * run.params.get("load", 1) for run in runs]
    outputs = [{"f": s**2, "g": s} | ({"heat": [s, 1, 2]} if "arrays" in mix else {}) for s in sizes]
    session.fail(runs[2].id, "diverged")
    session.tell([run.id for run in runs[:2] + runs[3:]], outputs[:2] + outputs[3:])
    session.withdraw([runs[5].id], "bad mesh")
    return session


@pytest.mark.parametrize("mix", MIXES)
def test_designs_in_any_state_can_be_shown_and_the_front_is_the_sessions(site, name, mix):
    session = mixed(site[0], name, mix)
    results = ResultsView(session)
    view, designs = results.if_changed(), results.designs
    as_json(view | progress_view(session))  # refuses what JSON cannot hold
    if "study" in mix:
        assert len(view["designs"]["ids"]) >= 15
    else:
        assert view["designs"]["ids"] == session.front().ids.tolist() != []
    assert [group["count"] for group in view["failures"]] == [1]
    ids = designs.history.listed.ids.tolist()
    for id_ in ids[:6] + ids[-1:]:  # these have the failure, the withdrawal and the pending run
        assert len(designs.by_id(id_)["values"][0]) == len(view["columns"])
        assert as_json(designs.details.of(id_)) != "null"
        assert [listed for table in designs.csv([id_])["tables"] for listed in table["ids"]] == [id_]
