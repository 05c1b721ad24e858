"""No output is dropped in silence, whether it is misspelt or newer than the caller's spec."""

import pytest

import r2service
from tests.support.specs import small_spec

WITH_DRAG = {"objectives": {"mass": "min", "cost": "min", "drag": "min"}}
OUTPUTS = {"mass": 1.5, "cost": 2.5, "drag": 3.5}


@pytest.mark.parametrize("call", ["tell", "partial", "replace", "ask", "add", "optimize"])
def test_an_output_that_an_update_added_is_stored(client, name, call):
    old = client.create_session(small_spec(name, budget=1))

    def update_and_simulate(_=None):
        client.session(name).update(small_spec(name, budget=1, **WITH_DRAG))
        return OUTPUTS | {"host": "node-1"}

    if call == "add":
        old.add([[0, 0, 0]], [update_and_simulate()])
    elif call == "optimize":
        with pytest.raises(r2service.StoreError, match="was updated"):
            old.optimize(update_and_simulate, progress=False)
    elif call == "ask":
        with pytest.raises(r2service.StoreError, match="was updated"):
            old.ask(results={old.ask()[0].id: update_and_simulate()})
    elif call == "replace":
        old.tell(old.ask().ids, [[1.5, 2.5]])
        old.tell(1, {"drag": update_and_simulate()["drag"]}, replace=True)
    else:
        old.tell(old.ask()[0].id, update_and_simulate(), partial=call == "partial")
    assert [result.outputs for result in client.session(name).history()] == [OUTPUTS]


@pytest.mark.parametrize("flag", ["replace", "partial"])
def test_a_row_with_only_unknown_keys_is_refused(client, name, flag):
    session = client.create_session(small_spec(name))
    session.ask(2)
    session.tell(1, [125, 2])
    with pytest.raises(r2service.InvalidArgumentError, match="'masss' is not an output; did you mean 'mass'"):
        session.tell(1 if flag == "replace" else 2, {"masss": 12.5}, **{flag: True})
    assert session.tell(1, {}, note="only a note", replace=True).replaced == [1]


def test_an_unknown_key_draws_one_warning_where_an_output_is_absent(client, name, caplog):
    session = client.create_session(small_spec(name, outputs=["steps"]))
    first, *others = session.ask(3)
    session.tell(first.id, first.params | {"mass": 1, "cost": 2, "steps": 3, "host": "node-1"})
    assert caplog.messages == []
    for candidate in others:
        session.tell(candidate.id, candidate.params | {"id": candidate.id, "mass": 1, "cost": 2, "stpes": 3})
    assert caplog.messages == ["'stpes' is not an output, and is not stored; did you mean 'steps'?"]
    assert session.status().completed == 3


def test_a_repeated_add_is_recognised_after_its_choice_was_removed(client, name):
    session = client.create_session(small_spec(name) | {"variables": {"a": {"choices": ["p", "q", "r"]}}})
    rows = [{"a": "r"}], [[1, 2]]
    session.add(*rows, request_id="monday")
    session.update(small_spec(name) | {"variables": {"a": {"choices": ["p", "q"]}}})
    assert session.add(*rows, request_id="monday").tolist() == [1]
    with pytest.raises(r2service.InvalidArgumentError, match="'r'"):
        session.add(*rows, request_id="tuesday")
