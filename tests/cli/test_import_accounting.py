"""Every row of an import is recorded, counted as skipped with its cause, or refused."""

import random
import re

import pytest

from r2service import InvalidArgumentError
from tests.support.sheets import WING, Lab

HEADER = "span,mass,drag\n"
TRIALS = "number,values_0,values_1,params_span,{},state\n0,5,5,2,{},COMPLETE\n1,1,1,3,{},COMPLETE\n"


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


def with_alloys(*choices):
    return {"variables": WING["variables"] | {"alloy": {"choices": list(choices)}}}


def rows_accounted_for(said):
    """Return how many rows a report calls recorded, and how many it mentions in all."""
    [counts] = [list(map(int, re.findall(r"\d+", line))) for line in re.findall("recorded \\d+ comp.*", said)]
    skipped = [numbers.split(", ") for numbers in re.findall(r"skipped rows? ([\d, ]+): \w", said)]
    return sum(counts[:2]), sum(counts) + sum(map(len, skipped))


KINDS = {
    "result": "{span} {alloy} {mass} {drag} ok",
    "failure": "{span} {alloy} failed NA NA",
    "not finite": "{span} {alloy} {mass} nan NA",
    "gap": "{span} {alloy} {mass} NA NA",
    "outside": "12 {alloy} {mass} {drag} NA",
    "unknown choice": "{span} {other} {mass} {drag} NA",
    "planned": "{span} {alloy} NA NA NA",
    "running": "{span} {alloy} {mass} {drag} running",
    "withdrawn": "{span} {alloy} {mass} {drag} withdrawn",
    "failure without a design": "NA NA failed NA NA",
    "words": "see the other sheet NA",
    "status alone": "NA NA NA NA waiting",
    "remark": "Tuesday",
    "comment": "#paused",
}
RESULTS = list(KINDS)[:6]


@pytest.mark.parametrize("seed", range(4))
def test_each_row_is_accounted_for_and_a_second_import_adds_nothing(tmp_path, seed):
    lab, rng, accepted = Lab(tmp_path, **with_alloys("steel", "wood")), random.Random(seed), 0
    for trial in range(10):
        kinds = rng.choices(list(KINDS), [4] + [1] * (len(KINDS) - 1), k=rng.randint(1, 9))
        values = [
            {"span": 1 + trial / 2, "mass": rng.randint(1, 2), "drag": rng.choice([0.25, 0.5])}
            | {"alloy": rng.choice(["steel", "wood"]), "other": rng.choice(["tin", "lead"])}
            for _ in kinds
        ]
        for own in values:
            own["mass"] += 10 * trial
        separator = rng.choice([",", ";", "\t", " ", "   "])
        # Now and then, as where a file was pasted together, a row has another separator than the header.
        lines = [
            (separator if rng.random() < 0.95 else rng.choice(",;|\t")).join(
                KINDS[kind].format(**own).split()
            )
            for kind, own in zip(kinds, values, strict=True)
        ]
        text = "\n".join([separator.join(["span", "alloy", "mass", "drag", "status"]), *lines])
        before, refusal = len(lab.results("id")), None
        try:
            said = lab.give("import", text, "--keep-outside")
        except InvalidArgumentError as error:
            refusal = str(error)
        added = len(lab.results("id")) - before
        if refusal:
            assert re.search(r"row \d+: \d+ cells? under a header|no row has a value", refusal), text
            assert not added
            continue
        accepted += 1
        assert rows_accounted_for(said) == (added, len(lines)), (text, said)
        assert added == sum(kind in RESULTS for kind in kinds), (text, said)
        assert rows_accounted_for(lab.give("import", text, "--keep-outside")) == (0, len(lines)), text
    assert accepted >= 5


@pytest.mark.parametrize("seed", range(4))
def test_a_sheet_that_fills_up_while_the_spec_changes_leaves_each_run_once(tmp_path, seed):
    rng, names = random.Random(seed), ["mass", "drag", "cost"]
    lab, runs = Lab(tmp_path, **with_alloys("steel")), []

    def give(share):
        for run in runs:
            run["shown"] |= {name for name in names if rng.random() < share}
        cells = [[*run["design"], *(str(run[n]) * (n in run["shown"]) for n in names)] for run in runs]
        lines = ["span,alloy,mass,drag,cost", *map(",".join, rng.sample(cells, len(cells)))]
        assert rows_accounted_for(lab.give("import", "\n".join(lines), "--keep-outside"))[1] == len(runs)
        assert len(lab.results("id")) == len(runs)

    for _ in range(5):
        for _ in range(rng.randint(1, 3)):
            design = [rng.choice("23"), rng.choice(["steel", "tin", "lead"])]
            outputs = {
                "mass": len(runs) + 0.5,
                "drag": rng.choice([1.0, 2.0]),
                "cost": rng.choice([3.0, 4.0]),
            }
            runs.append({"design": design, "shown": {"mass"}} | outputs)
        give(0.4)
        objectives = ["mass", *rng.sample(names[1:], rng.randint(1, 2))]
        alloys = rng.sample(["steel", "tin", "lead"], rng.randint(1, 3))
        lab.update(objectives=dict.fromkeys(objectives, "minimize"), **with_alloys(*alloys))
    lab.update(objectives=dict.fromkeys(names, "minimize"))
    give(1)
    expected = [(f"{run['design'][0]}.0", run["design"][1], *(str(run[n]) for n in names)) for run in runs]
    assert sorted(lab.results("span", "alloy", *names)) == sorted(expected)


@pytest.mark.parametrize("served", [False, True])
def test_a_row_that_gains_an_output_fills_in_its_result(tmp_path, request, name, served):
    lab = Lab(
        tmp_path, *(["--server", request.getfixturevalue("server").address] if served else []), name=name
    )
    lab.give("import", HEADER + "2,10,\n3,11,\n4,12,\n", "--keep-outside")
    said = lab.give("import", HEADER + "2,10,0.5\n3,11,failed: leak\n4,13,0.5\n")
    assert said == "recorded 1 completed and 0 failed; 2 recorded before and now filled in\n"
    assert sorted(lab.results("id", "drag", "status", "note")) == [
        ("1", "0.5", "completed", ""),
        ("2", "", "failed", "leak"),
        ("3", "", "completed", ""),
        ("4", "0.5", "completed", ""),
    ]
    assert "recorded 0 completed and 0 failed; 1 recorded before\n" in lab.give("import", HEADER + "2,10,\n")
    assert "recorded 1 completed" in lab.give("import", HEADER + "2,10,0.75\n")
    assert "recorded 1 completed" in lab.give(
        "import", HEADER + "2,10,\n2,10,0.5\n2,10,0.75", "--keep-outside"
    )
    assert len(lab.results("id")) == 6


def test_an_output_that_is_not_needed_is_filled_in_but_never_changed(lab):
    text = "span,mass,drag,seconds\n2,10,0.5,40\n"
    lab.give("import", text)
    lab.update(outputs=["seconds"])
    assert "1 recorded before and now filled in" in lab.give("import", text)
    assert "row 2: recorded before, with another value" in lab.give("import", text.replace("40", "41"))
    assert lab.results("seconds") == [("40.0",)]


def test_a_failure_is_not_doubled_by_an_update_nor_taken_for_a_later_success(lab):
    text = "span,mass,drag,cost\n2,nan,0.5,7\n3,failed,,\n"
    lab.give("import", text)
    lab.update(constraints={"cost": {"max": 9}})
    assert "recorded 0 completed and 0 failed; 2 recorded before\n" in lab.give("import", text)
    assert "recorded 2 completed" in lab.give("import", "span,mass,drag,cost\n2,1,0.5,7\n3,1,1,1\n")


def test_a_choice_is_known_by_its_value_and_not_by_its_place(tmp_path):
    lab = Lab(tmp_path, **with_alloys("steel"))
    for alloy in ("steel", "tin", "lead", "Tin"):
        lab.give("import", f"span,alloy,mass,drag\n2,{alloy},1,1\n", "--keep-outside")
    lab.update(**with_alloys("gold", "Lead"))
    for alloy in ("gold", "steel", "lead"):
        lab.give("import", f"span,alloy,mass,drag\n2,{alloy},1,1\n", "--keep-outside")
    assert lab.results("alloy") == [("steel",), ("tin",), ("lead",), ("gold",)]


def test_an_inactive_cell_counts_once_its_condition_is_corrected(tmp_path):
    def variables(when):
        return WING["variables"] | {"gap": {"low": 0, "high": 1, "when": when}, "alloy": {"choices": ["a"]}}

    lab, text = Lab(tmp_path, variables=variables("span > 5")), "span,gap,alloy,mass,drag\n"
    text += "4,0.5,a,1,1\n4,0.25,b,1,1\n2,,b,1,1\n2,,a,1,1\n"
    lab.give("import", text, "--keep-outside")
    lab.update(variables=variables("span > 3"))
    assert "4 recorded before" in lab.give("import", text)
    assert lab.results("gap") == [("0.5",), ("0.25",), ("0.0",), ("0.0",)]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("9,9,9\n" + HEADER + "2,1,1\n", "skipped row 1: above the header"),
        ("span,mass,drag,who\n2,1,1,Ann\n,,,Ben\n", "skipped row 3: nothing in the columns that are read"),
        (HEADER + "kg,kg,N\n", "skipped row 2: words, but no value"),
        (HEADER + "2,1,1\n1 row selected\n", "1 completed and 0 failed; 1 skipped"),
        (HEADER, "the file has no rows below its header"),
    ],
)
def test_a_row_that_is_passed_over_is_named(lab, text, said):
    assert said in lab.give("import", text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "2\t1\t1\n", "row 2: 1 cell under a header of 3; separate the cells with ','"),
        ("span mass drag\n2,1.5,1.5\n", "row 2: 1 cells under a header of 3"),
        ("span,mass,drag,a,b,c\n,,,2,1,1\n", "row 2: no row has a value for span, mass, drag"),
        ("run no  span  mass  drag\n1  2  1  1\n2 3 1 1\n", "row 3: 1 cells under a header of 4"),
    ],
)
def test_rows_that_are_not_under_their_header_are_refused(lab, text, message):
    assert message in lab.refused("import", text)


def test_a_row_of_data_is_no_header_but_the_numbers_of_pandas_are(lab):
    flags = [word for pair in ("span=1", "mass=2", "drag=3") for word in ("--column", pair)]
    for text in ("7,8,9\n1,2,3\n4,5,6\n", "3,1,2\n4,5,6\n", "a,5,5,5\nb,1,2,3\n"):
        assert "not the column's position" in lab.refused("import", text, *flags)
    lab.give("import", ",0,1,2,3\n0,9,4,5,6\n,0,1,2,3\n0,9,7,8,9\n", *flags)
    assert lab.results("span", "mass") == [("4.0", "5.0"), ("7.0", "8.0")]


@pytest.mark.parametrize(
    "legend", ["# ,A - span [m],B - mass [{}],C - drag [N]", "# B: weight ({})", "# P2 - B [{}]"]
)
def test_a_legend_above_the_header_states_units(tmp_path, legend):
    lab, text = Lab(tmp_path, units={"mass": "kg"}), f"{legend}\nName,A,B,C\nDP 0,2,1.5,1\n"
    flags = [word for pair in ("span=A", "mass=B", "drag=C") for word in ("--column", pair)]
    assert "--column" in lab.refused("import", text.format("kg"))
    assert "row 1: mass is in 'g' here, but in 'kg'" in lab.refused("import", text.format("g"), *flags)
    assert "1 completed" in lab.give("import", text.format("kg"), *flags)


@pytest.mark.parametrize(
    "rows",
    [
        "A1,2,tin,0,0\nB1,4,tin,1,1\nC1,2,tin,0,0\n",
        "Ann,2,tin,0,0\nBen,4,steel,2,2\nCy,3,lead,1,1\n",
    ],
)
def test_a_well_or_a_new_choice_is_no_summary(tmp_path, rows):
    lab = Lab(tmp_path, **with_alloys("tin", "lead", "steel"))
    assert "3 completed" in lab.give("import", "vial,span,alloy,mass,drag\n" + rows)


@pytest.mark.parametrize(
    ("cells", "flags"),
    [
        (["system_attrs_constraints:stress", "-0.5", "0.5"], []),
        (["system_attrs_constraints", '"(-0.5,)"', "[0.5]"], ["--column", "stress=system_attrs_constraints"]),
        (
            ["system_attrs_constraints", '"(-1, np.float64(-0.5))"', '"(-1, np.float64(0.5))"'],
            ["--column", "stress=system_attrs_constraints[1]"],
        ),
    ],
)
def test_optunas_infeasible_trial_waits_until_the_spec_has_its_constraint(lab, cells, flags):
    text = TRIALS.format(*cells)
    assert "skipped row 3: infeasible in Optuna" in lab.give("import", text)
    assert lab.results("span") == [("2.0",)]
    lab.update(constraints={"stress": {"max": 0}})
    lab.give("import", text, *flags)
    assert sorted(lab.results("span", "stress", "feasible")) == [
        ("2.0", "-0.5", "true"),
        ("3.0", "0.5", "false"),
    ]


def test_optunas_constraint_is_not_taken_for_another_quantity(tmp_path):
    lab = Lab(tmp_path, constraints={"stress": {"max": 250}})
    assert "no column stress" in lab.refused(
        "import", TRIALS.format("system_attrs_constraints:stress", -9, 9)
    )
    text = TRIALS.format("system_attrs_constraints", '"(1, 2)"', '"(1, 2)"')
    assert "pick one" in lab.refused("import", text, "--column", "stress=system_attrs_constraints")
    lab.give("import", TRIALS.format("user_attrs_stress,system_attrs_constraints:stress", "241,-9", "259,9"))
    assert lab.results("stress", "feasible") == [("241.0", "true"), ("259.0", "false")]
