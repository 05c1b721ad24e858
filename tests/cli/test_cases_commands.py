"""What the commands print of a session with cases and fidelities."""

import json
import re

import pytest

import r2service
from tests.support.sheets import Lab

FLIGHT = {"cruise": {"alpha": 2}, "[b]climb": {"alpha": 12}}
LEVELS = {"coarse": {"cost": 1}, "fine": {"cost": 20}}
HEADER = "span,alpha,fidelity,mass,drag\n"


@pytest.fixture
def lab(tmp_path):
    limits = {"drag": {"max": 50}, "light": "mass <= 20"}
    return Lab(tmp_path, cases=FLIGHT, fidelities=LEVELS, constraints=limits, budget=5)


def fly(lab, spans, alphas=(2, 12), level="fine"):
    lab.give(
        "import", HEADER + "".join(f"{s},{a},{level},{s + 12 / a},{a * s}\n" for s in spans for a in alphas)
    )


def cells(text):
    return [re.split(r"  +", line.strip()) for line in text.splitlines() if not line.startswith("-")]


def test_status_counts_designs_runs_and_what_is_spent(lab):
    assert "2 cases, 2 fidelity levels" in lab.created
    fly(lab, [8], [12])
    assert "drag = 96 is over its max of 50, in the case [b]climb" in lab("status", "wing").out
    lab.give("enqueue", "span,fidelity\n2,fine\n3,coarse\n4,fine\n")
    lab("ask", "wing", "-n", 6)
    lab.give("tell", "id,mass,drag\n2,8,4\n3,3,24\n4,9,\n6,failed: no mesh,\n")
    lines = dict(cells(lab("status", "wing").out))
    assert lines["budget"] == "3.05 of 5 spent, and 1.05 more pending"
    assert lines["runs"] == "3 completed, 1 failed, 2 pending"
    assert lines["fidelities"] == "1 coarse, 4 fine (the truth)"
    assert lines["designs"] == "4, of which 1 complete and 1 failed"
    assert lines["set aside"] == "1 incomplete and known to break a limit, 1 not run at the truth"
    assert lines["best"] == "design 2: mass = 8, drag = 24"
    assert "1 in cruise, fine" in lines["failures"]
    [listed] = json.loads(lab("list", "--json").out)
    assert listed == lab.status("wing") and (listed["designs"], listed["spent"]) == (4, 3.05)
    assert cells(lab("list").out)[1] == ["wing", "4", "3", "1", "2", "1", "3.05", "5", "open"]
    assert "0.9 left, too little for a design" in lab("ask", "wing").err
    assert "of which 5.9 is left" in lab("budget", "wing", 10).err


def test_best_shows_its_design_case_by_case(lab):
    fly(lab, [2], level="coarse")
    fly(lab, [2, 3])
    design, cases = map(cells, lab("best", "wing").out.split("\n\n"))
    assert ["mass", "8.0", "minimize", "cruise"] in design
    assert cases == [
        ["case", "run", "decides", "mass", "drag", "alpha"],
        ["cruise", "3", "mass, light", "8", "4", "2"],
        ["[b]climb", "4", "drag", "3", "24", "12"],
    ]
    answer = json.loads(lab("best", "wing", "--json").out)
    assert answer["deciding"]["drag"] == "[b]climb" and [run["id"] for run in answer["cases"]] == [3, 4]
    assert "the front has 1\nits design keeps runs 1, 2, 4" in lab("withdraw", "wing", 3, "--reason", "x").err


def test_of_many_cases_best_shows_those_that_decide(tmp_path):
    lab = Lab(tmp_path, cases={"alpha": list(range(100))})
    lab.give("import", "span,alpha,mass,drag\n" + "".join(f"2,{a},{-abs(a - 70)},{a}\n" for a in range(100)))
    shown = lab("best", "wing")
    assert "Showing 20 cases of 100" in shown.err
    assert cells(shown.out)[-2:] == [
        ["alpha=70", "71", "mass", "0", "70"],
        ["alpha=99", "100", "drag", "-29", "99"],
    ]


def test_predict_gives_the_worst_case_or_one_that_is_named(lab):
    fly(lab, [1, 2, 3, 4])
    worst, cruise = (
        json.loads(lab("predict", "wing", "span=3", *c, "--json").out) for c in ([], ["alpha=2"])
    )
    assert (worst["params"], worst["mean"]["drag"]) == ({"span": 3}, 36)
    assert (cruise["params"]["case"], cruise["mean"]["drag"]) == ("cruise", 6)
    assert ["drag", "6", "2"] in cells(lab("predict", "wing", "span=3", "case=cruise").out)
    assert lab.refusal("predict", "wing", "fidelity=coarse").startswith("predictions are of the truth")


def test_a_data_frame_has_the_columns_of_the_export(lab):
    fly(lab, [2])
    fly(lab, [3], [2])
    with r2service.local(lab.store, read_only=True) as client:
        session = client.session("wing")
        for table, flags in ((session.history(), ()), (session.designs(), ("--designs",))):
            assert (
                table.to_pandas().to_csv(index=False, lineterminator="\n")
                == lab("export", "wing", *flags).out
            )
