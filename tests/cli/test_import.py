"""What `import` makes of other tools' tables, and of a file that comes again."""

import json
import random
import statistics

import pytest

import r2service
from r2service import _limits
from r2service._tables import sheet_reader
from tests.support.sheets import Lab

HEADER = "span,mass,drag\n"


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


def test_dakotas_tabular_file_keeps_its_ids(lab):
    text = (
        "%eval_id interface           span       obj_fn_1       obj_fn_2 \n"
        "1            NO_ID              2           12.5           0.29 \n"
        "7            NO_ID          3.125            nan           0.31 \n"
    )
    assert "--column" in lab.refused("import", text)
    said = lab.give("import", text, "--column", "mass=obj_fn_1", "--column", "drag=obj_fn_2")
    assert "1 row failed through NaN" in said
    assert lab.results("span", "mass", "note", "reason") == [
        ("2.0", "12.5", "eval_id 1", ""),
        ("3.125", "", "eval_id 7", "mass is nan"),
    ]


def test_only_optunas_complete_trials_are_successes(tmp_path):
    lab = Lab(tmp_path, constraints={"s": {"max": 1}})
    said = lab.give(
        "import",
        ",number,values_0,values_1,datetime_start,params_span,user_attrs_s,system_attrs_fail_reason,state\n"
        "0,10,12.5,0.29,2026-01-05 10:00:00.1,2,0.5,,COMPLETE\n"
        "1,11,0.1,0.01,2026-01-05 10:00:01.1,3,0.5,,PRUNED\n"
        "2,12,,,2026-01-05 10:00:02.1,4,,no mesh,FAIL\n"
        "3,13,,,2026-01-05 10:00:03.1,,,,FAIL\n"
        "4,14,0.1,0.01,2026-01-05 10:00:04.1,5,0.5,,RUNNING\n"
        "5,15,,,,,,,WAITING\n",
    )
    assert "values_0 as mass, values_1 as drag" in said
    assert "rows 5, 7: words, but no value" in said
    assert "row 6: the status is 'RUNNING'" in said
    assert lab.results("span", "mass", "status", "reason", "note") == [
        ("2.0", "12.5", "completed", "", "number 10"),
        ("3.0", "", "failed", "PRUNED", "number 11; mass = 0.1, drag = 0.01, s = 0.5"),
        ("4.0", "", "failed", "no mesh", "number 12"),
    ]


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("Status", "OK", "not converged"),
        ("trial_status", "COMPLETED", "EARLY_STOPPED"),
        ("status", "", "failed: leak"),
        ("converged", "True", "False"),
        ("exit code", "0", "139"),
    ],
)
def test_a_run_that_went_wrong_is_a_failure_whatever_its_numbers(lab, column, good, bad):
    lab.give("import", f"span,mass,drag,{column}\n2,12.5,0.29,{good}\n3,0.1,0.01,{bad}\n")
    assert lab.results("mass", "status") == [("12.5", "completed"), ("", "failed")]


@pytest.mark.parametrize(
    ("column", "word"),
    [
        ("status", "abgebrochen"),
        ("state", "ok, I think"),
        ("status", "0"),
        ("QC", "FAIL"),
        ("converged", "nein"),
    ],
)
def test_a_status_in_doubt_is_never_a_success_unless_the_user_says_so(lab, column, word):
    text = f'span,mass,drag,{column}\n3,0.1,0.01,"{word}"\n'
    assert f"'{word}' mean" in lab.refused("import", text)
    assert "1 completed" in lab.give("import", text, "--column", "status=")


def test_a_summary_is_known_by_its_numbers(lab):
    rng = random.Random(1)
    kinds = [min, max, sum, statistics.mean, statistics.median, statistics.stdev, statistics.pvariance, len]
    for kind in kinds * 4:
        rows = [[round(rng.uniform(1, 9), 2) for _ in range(3)] for _ in range(rng.randint(2, 6))]
        form = rng.choice([".1f", ".3g", ".15g"])
        cells = [
            [rng.choice([str(n), f"S{n}", "abcdef"[n] * 3]), *map(str, row)] for n, row in enumerate(rows)
        ]
        cells.append(
            [
                rng.choice(["Średnia", "平均", "x̄ (n=3)"]),
                *(format(kind(c), form) for c in zip(*rows, strict=True)),
            ]
        )
        order = rng.sample(range(4), 4)
        text = "\n".join(
            ",".join(row[c] for c in order) for row in [["Probe", "span", "mass", "drag"], *cells]
        )
        assert f"row {len(rows) + 2}: '{cells[-1][0]}' marks a summary" in lab.refused("import", text)
    assert "a summary" in lab.refused("import", "run,span,mass,drag\n1,2,10,0.4\n2,4,14,0.2\n,3,24,0.3\n")


@pytest.mark.parametrize(
    "text",
    [
        "run,span,mass,drag,comment\n1,2,10,0.4,\n2,4,14,0.2,\n3,3,12,0.3,centre point\n",
        "run,span,mass,drag\nS1,2,10,0.4\nS2,4,14,0.2\nS3,3,12,0.3\n",
        "run,span,mass,drag\nA,2,10,0.4\nB,2,10,0.4\nC,2,10,0.4\n",
        "run,span,mass,drag\nAnna,2,10,0.4\nBen,4,14,0.2\nMax,4,14,0.3\n",
    ],
)
def test_a_result_that_resembles_a_summary_is_kept(lab, text):
    assert "3 completed" in lab.give("import", text)


def test_replicates_are_kept_and_a_file_may_grow_by_one(lab):
    for count, total in [(2, 2), (2, 2), (3, 3), (4, 4), (1, 4)]:
        lab.give("import", HEADER + "2,12.5,0.29\n" * count)
        assert len(lab.results("id")) == total


def test_rows_outside_are_kept_on_request_and_are_then_known(tmp_path):
    variables = {"span": {"low": 1, "high": 9, "step": 1}, "alloy": {"choices": ["steel"]}}
    lab = Lab(tmp_path, variables=variables)
    header, rows = (
        "span,alloy,mass,drag\n2,steel,5,5\n",
        ["9.1,steel,1,1", "2.5,steel,1,1", "2,wood,1,1", "2,steel,1,"],
    )
    for row in rows:
        message = lab.refused("import", header + row)
        assert "row 3" in message and "--keep-outside" in message
    assert "kept 3 rows outside" in lab.give("import", header + "\n".join(rows), "--keep-outside")
    assert lab.results("span", "alloy", "outside", "incomplete")[1:] == [
        ("9.1", "steel", "true", "false"),
        ("2.5", "steel", "true", "false"),
        ("2.0", "wood", "true", "false"),
        ("2.0", "steel", "false", "true"),
    ]
    assert [row["id"] for row in lab("export", "wing", "--front").rows] == ["1"]
    assert "5 recorded before" in lab.give("import", header + "\n".join(rows))
    assert "meant for drag" in lab.refused("import", "span,alloy,mass,drg\n3,steel,1,1", "--keep-outside")


def test_no_file_brings_back_what_was_withdrawn_or_replaced(lab, tmp_path):
    original = HEADER + "2.123456789012,0.1,0.0123456789012\n3,1250,0.31\n4,11,0.4\n"
    lab.give("import", original)
    before = lab("export", "wing").out
    assert "the front goes from 1 to 2" in lab("withdraw", "wing", 1, "--reason", "broken mesh").err
    assert "1 replaced" in lab.give("tell", "id,mass\n2,12.5\n", "--replace")
    expected = lab.results("id", "mass", "status")
    assert sorted(expected) == [
        ("1", "", "withdrawn"),
        ("2", "12.5", "completed"),
        ("3", "11.0", "completed"),
    ]
    resaved = original.replace("789012", "79")
    for text in (original, original + original, resaved, before, lab("export", "wing", "--json").out):
        text = text.replace("4,11,0.4\n", "", 1)
        assert "recorded 0 completed and 0 failed" in lab.give("import", text)
    lab.give("tell", before)
    assert lab.results("id", "mass", "status") == expected
    assert "1 completed" in lab.give("import", HEADER + "2.123456789012,10,0.3\n")

    (tmp_path / "other").mkdir()
    other = Lab(tmp_path / "other")
    assert ": withdrawn" in other.give("import", lab("export", "wing").out)
    assert len(other.results("id")) == 3


def test_a_withdrawn_result_stays_out_when_its_file_gains_an_output(lab):
    lab.give("import", HEADER + "2,0.1,0.01\n")
    lab("withdraw", "wing", 1, "--reason", "wrong")
    lab.update(constraints={"lift": {"min": 0}})
    assert "row 2: withdrawn" in lab.give("import", "span,mass,drag,lift\n2,0.1,0.01,5\n")


def test_an_export_whose_digits_were_cut_is_known_by_its_ids(lab):
    lab.give("import", HEADER + "2.123456789012,12.5,0.29\n")
    assert "1 recorded before" in lab.give("import", "id,span,mass,drag\n1,2.12345679,12.5,0.29\n")


@pytest.mark.parametrize("flags", [["--all"], ["--all", "--json"]])
def test_reasons_and_notes_pass_through_an_export(lab, tmp_path, flags):
    lab.give("import", "span,mass,drag,Comments\n2,1,1,fine\n3,failed: 5 V rail,,\n")
    (tmp_path / "other").mkdir()
    other = Lab(tmp_path / "other")
    other.give("import", lab("export", "wing", *flags).out)
    assert other.results("reason", "note") == [("", "id 1; fine"), ("5 V rail", "id 2")]


def test_a_long_file_shows_progress_and_its_last_row_can_stop_it_all(lab, monkeypatch):
    monkeypatch.setattr(sheet_reader, "_PROGRESS_ROWS", 40)
    monkeypatch.setattr(_limits, "BATCH", 50)
    text = HEADER + "2,1,1\n" * 100
    assert "row 102" in lab.refused("import", text + "10,1,1\n")
    said = lab.give("import", text)
    assert "read 80 rows" in said and "recorded 50 of 100 rows" in said
    assert len(lab.results("id")) == 100


def test_a_noisy_front_is_exported_with_errors_and_is_not_taken_for_results(tmp_path):
    lab, rng = Lab(tmp_path, noisy=True, objectives={"mass": "minimize"}), random.Random(1)
    rows = [f"{span},{(span - 5) ** 2 + rng.gauss(0, 0.3)}" for span in range(1, 10) for _ in range(3)]
    lab.give("import", "\n".join(["span,mass", *rows]))
    exported = lab("export", "wing", "--front")
    with r2service.local(lab.store) as client:
        front = client.session("wing").front()
    [row] = exported.rows
    assert (float(row["mass"]), float(row["mass_std_error"])) == (front.objectives[0, 0], front.errors[0, 0])
    [entry] = json.loads(lab("export", "wing", "--front", "--json").out)
    assert entry["errors"] == {"mass": front.errors[0, 0]}
    assert "an estimate, not a result" in lab.give("import", exported.out)
    assert len(lab.results("id")) == 27


@pytest.mark.parametrize("seed", range(3))
def test_a_growing_file_and_corrections_in_any_order_leave_each_result_once(tmp_path, seed):
    lab, rng = Lab(tmp_path), random.Random(seed)
    lines, masses, taken_back = [], {}, set()  # `masses` has what each id should hold
    for step in range(12):
        fresh = [(rng.choice([2, 3]), rng.choice([1, 2, 3, 4])) for _ in range(rng.randrange(4))]
        lines += fresh
        before = len(masses)
        lab.give("import", HEADER + "".join(f"{s},{m},1\n" for s, m in rng.sample(lines, len(lines))))
        added = [
            (int(i), float(s), float(m)) for i, s, m in lab.results("id", "span", "mass") if int(i) > before
        ]
        assert sorted(row[1:] for row in added) == sorted(row for row in fresh if row not in taken_back)
        masses |= {id_: (span, mass) for id_, span, mass in added}
        if standing := [id_ for id_, row in masses.items() if row]:
            taken_back.add(masses[id_ := rng.choice(standing)])
            if rng.random() < 0.5:
                lab("withdraw", "wing", id_, "--reason", "wrong")
                masses[id_] = None
            else:
                lab.give("tell", f"id,mass\n{id_},{100 + step}\n", "--replace")
                masses[id_] = (masses[id_][0], 100 + step)
    found = {int(id_): float(mass) if mass else None for id_, mass in lab.results("id", "mass")}
    assert found == {id_: row and row[1] for id_, row in masses.items()}
