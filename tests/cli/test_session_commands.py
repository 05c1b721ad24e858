"""create, list, status, budget, delete and best."""

import json
import os
import subprocess
import sys

import pytest

import r2service
from tests.support.commands import BRACKET, Shell
from tests.support.servers import Server


@pytest.fixture
def r2(tmp_path):
    return Shell(tmp_path)


def add(r2, *outputs):
    design = {"width": 1.25, "ribs": 3, "alloy": "steel"}
    rows = [
        design | {"mass": mass, "stiffness": stiffness, "stress": stress}
        for mass, stiffness, stress in outputs
    ]
    r2("import", "bracket", r2.save(rows))


def test_create_may_be_repeated_with_the_same_spec_only(r2):
    assert "created the session 'bracket': 3 variables, 2 objectives, 1 constraint" in r2.create().err
    assert "exists already" in r2.create().err
    with pytest.raises(r2service.ConflictError):
        r2.create(seed=2)


@pytest.mark.parametrize("fault", [{"budgte": 5}, {"algorithm": "nsga"}, {"options": {"x": 1}}])
def test_a_bad_spec_leaves_no_store(r2, fault):
    with pytest.raises(r2service.InvalidArgumentError):
        r2.create(**fault)
    assert not r2.store.exists()


@pytest.mark.parametrize(
    "words",
    ["list", "status a", "budget a 5", "delete a", "ask a", "tell a -", "import a -", "export a", "best a"],
)
def test_no_other_command_makes_a_store(r2, words):
    assert "there is no store" in r2.refusal(*words.split())
    assert not r2.store.exists()


def test_no_other_command_makes_a_postgres_store(postgres, tmp_path):
    r2 = Shell(tmp_path, "--store", postgres.new_database())
    assert "store" in r2.refusal("ask", "bracket")
    assert r2.refusal("list") == r2.refusal("ask", "bracket")
    r2.create()
    assert len(r2("ask", "bracket").rows) == 1


def test_list_in_a_fresh_folder_is_empty(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert Shell(tmp_path, "--json")("list").out == "[]\n"
    assert not list(tmp_path.iterdir())


def test_list_shows_each_sessions_counts(r2):
    r2.create(name="[red]a", budget=5)
    r2.create()
    r2("ask", "[red]a", "-n", 2)
    assert [line.split() for line in r2("list").out.splitlines()[2:]] == [
        ["[red]a", "0", "0", "2", "0", "5", "open"],
        ["bracket", "0", "0", "0", "0", "none", "open"],
    ]
    assert json.loads(r2("list", "--json").out) == [r2.status("[red]a"), r2.status()]


def test_commands_work_while_a_server_holds_the_store(r2):
    r2.create()
    add(r2, (1, 1, 0))
    with Server(r2.store):
        for words in ("list", "status bracket", "export bracket", "best bracket", "ask bracket --pending"):
            assert r2(*words.split()).out
        assert r2("ask", "bracket").out and r2.status()["pending"] == 1


def test_a_name_is_found_however_its_accents_are_stored(r2):
    r2.create(name="tra\u0308ger")
    assert r2.status("tr\u00e4ger")["name"] == "tra\u0308ger"
    assert "did you mean" in r2.refusal("status", "trager")


def test_status_groups_failures_and_keeps_their_text_harmless(r2):
    r2.create()
    with r2service.local(r2.store) as client:
        session = client.session("bracket")
        reasons = ["diverged at step 3", "\x1b[2J[bold]no\nlicence", "diverged at step 41"]
        for candidate, reason in zip(session.ask(3), reasons, strict=True):
            session.fail(candidate.id, reason)
    assert r2("status", "bracket").out.splitlines()[-2:] == [
        "failures     2 × diverged at step … (latest: candidate 3)",
        r"             1 × \x1b[2J[bold]no licence (latest: candidate 2)",
    ]


def test_status_names_the_least_violating_point_until_one_is_feasible(r2):
    r2.create()
    add(r2, (1, 1, 9e8), (2, 2, 3e8))
    shown = r2("status", "bracket").out
    assert "candidate 2 violates least: width = 1.25, ribs = 3, alloy = steel" in shown
    assert "stress = 3e+08 is over its max of 2.5e+08" in shown
    assert r2.status()["least_violating"] == 2
    add(r2, (3, 3, 0))
    shown = r2("status", "bracket").out
    assert "violates" not in shown
    assert "\nfront        1 result\nconvergence  " in shown


def test_budget_is_a_total_or_none(r2):
    r2.create(budget=3)
    r2("ask", "bracket", "-n", 3)
    assert "7 is left" in r2("budget", "bracket", 10).err
    assert "at least the 3" in r2.refusal("budget", "bracket", 2)
    assert "the total number" in r2.refusal("budget", "bracket", "+100")
    assert r2.status()["budget"] == 10
    r2("budget", "bracket", "none")
    assert r2.status()["budget"] is None


def test_delete_asks_nothing_in_a_script(r2):
    r2.create()
    add(r2, (1, 1, 0))
    assert r2("delete", "bracket").err == "deleted the session 'bracket', with 1 result\n"
    assert "no session is named" in r2.refusal("delete", "bracket")


@pytest.mark.parametrize(
    ("flags", "typed", "left"), [([], b"\n", 1), ([], b"y\n", 0), (["--yes"], b"n\n", 0)]
)
def test_delete_asks_on_a_terminal(r2, flags, typed, left):
    r2.create()
    add(r2, (1, 1, 0))
    keyboard, terminal = os.openpty()
    try:
        os.write(keyboard, typed)
        command = [sys.executable, "-m", "r2service", "delete", "bracket", "--store", r2.store, *flags]
        code = subprocess.run(command, stdin=terminal, stdout=terminal, stderr=terminal).returncode
    finally:
        os.close(keyboard)
        os.close(terminal)
    assert code == left
    assert len(json.loads(r2("list", "--json").out)) == left


def test_best_follows_weights_and_aspirations(r2):
    r2.create()
    assert "no feasible result" in r2.refusal("best", "bracket")
    add(r2, (1, 10, 0), (2, 25, 0), (4, 30, 0))

    def chosen(*flags):
        return json.loads(r2("best", "bracket", "--json", *flags).out)["id"]

    assert chosen() == 2
    assert chosen("--weight", "mass=100") == 1
    assert chosen("--aspiration", "mass=4", "--aspiration", "stiffness=30") == 3
    shown = r2("best", "bracket", "--aspiration", "stiffness=31")
    assert ["stiffness", "25.0", "maximize"] in [line.split() for line in shown.out.splitlines()]
    assert "stiffness falls short" in shown.err
    assert "did you mean 'mass'" in r2.refusal("best", "bracket", "--weight", "mas=2")
    for pair in ("2", "mass", "mass=1,5"):
        assert "as in mass=2.5" in r2.refusal("best", "bracket", "--weight", pair)


def test_a_long_front_is_thinned_and_says_so(capsys, monkeypatch):
    from r2service._cli.display import print_table

    spec = BRACKET | {"variables": {"[b]x": {"low": 0, "high": 99}}, "constraints": {}}
    session = r2service.local().create_session(spec)
    session.add([[i] for i in range(100)], [[i, i] for i in range(100)])
    print_table(session.front(), session)
    shown = capsys.readouterr()
    header, _, *rows = shown.out.splitlines()
    assert header == " id  mass (min)  stiffness (max)  [b]x"
    assert (len(rows), rows[0].split()[1], rows[-1].split()[1]) == (20, "0", "99")
    assert "20 well-spread results of 100" in shown.err

    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "33")
    print_table(session.front(), session)
    assert "3 columns of 4" in capsys.readouterr().err
