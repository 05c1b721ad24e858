"""Every command on sessions that combine the tables of a spec, and the round trip of their exports."""

import json
import math

import pytest

from tests.support.sheets import Lab

BASE = {
    "algorithm": "auto",
    "options": {"effort": "low"},
    "variables": {
        "t": {"low": 1, "high": 3, "count": 2},
        "rib": {"choices": ["none", "=x"]},
        "gap": {"low": 1, "high": 2, "step": 0.5, "when": "rib != 'none'"},
    },
    "data": {"seen": [n / 10 for n in range(14)]},
    "curves": {"stress": 14},
    "derived": {"mass": "sum(t)", "misfit": "rms(stress - seen)"},
    "objectives": {"mass": "min", "misfit": "min"},
    "constraints": {"stress": {"max": 40}, "soft": "misfit <= 90"},
    "units": {"stress": "MPa"},
    "baseline": {"t": [2, 2], "rib": "none"},
    "sample": {"method": "lhs", "count": 3},
}
TABLES = {
    "cases": {"cases": {"load": [1, 2]}},
    "fidelities": {"fidelities": {"quick": {"cost": 1}, "full": {"cost": 3}}},
    "tolerances": {"tolerances": {"t": {"within": 0.01}, "gap": {"std": "1%"}}},
    "noisy": {"noisy": True},
    "study": {"objectives": {}},
}


def solved(row):
    t = float(row["t[0]"]) + 2 * float(row["t[1]"])
    return row | {f"stress[{n}] (MPa)": float(row.get("load", 1)) * math.sqrt(n + 1) / t for n in range(14)}


@pytest.mark.parametrize("names", ["cases fidelities tolerances", "cases noisy study"])
def test_every_command_answers_and_an_export_comes_back_as_it_was(tmp_path, names):
    spec = BASE | {key: value for name in names.split() for key, value in TABLES[name].items()}
    (tmp_path / "other").mkdir()
    lab, other = Lab(tmp_path, **spec), Lab(tmp_path / "other", **spec)
    *rows, last = lab("ask", "wing", "-n", lab.status("wing")["queued"]).rows
    lab("tell", "wing", lab.save([*map(solved, rows), last | {"stress[0] (MPa)": "failed: no mesh"}]))
    if "tolerances" in spec:
        lab("verify", "wing", 1, "--runs", 2)
        lab(
            "tell",
            "wing",
            lab.save([solved(row) for row in lab("ask", "wing", "-n", lab.status("wing")["queued"]).rows]),
        )

    feasible = bool(spec["objectives"] and lab("export", "wing", "--front").rows)
    design = ["t=2,2.5", "rib==x", "gap=1.5"]
    for command in (["status"], ["explain"], ["predict", *design], *[["best"]] * feasible):
        shown = lab(command[0], "wing", *command[1:])
        assert 2 < len(shown.out.splitlines()) < 45
        assert json.loads(lab(command[0], "wing", *command[1:], "--json").out, parse_constant=pytest.fail)
    designs = lab("export", "wing", "--designs", "--all").rows
    in_json = json.loads(lab("export", "wing", "--designs", "--json").out, parse_constant=pytest.fail)
    assert [row["status"] for row in designs] == [row["status"] for row in in_json]
    assert len(designs) == 4 and designs[-1]["status"] == "failed"

    export = lab("export", "wing").out
    other.give("import", export)
    assert other("export", "wing").out == export
    again = other.give("import", lab("export", "wing", "--json").out)
    assert again.startswith("recorded 0 completed and 0 failed") and other.status("wing")["designs"] == 4
