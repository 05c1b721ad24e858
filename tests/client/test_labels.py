"""Values that come with labels or ids go by them, or are refused."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest

import r2service
from tests.support.specs import small_spec

RIGHT = {"mass": 12.5, "cost": 0.3}
LABELLED = {
    "series": pd.Series({"cost": 0.3, "mass": 12.5}),
    "named tuple": namedtuple("Row", "cost mass")(0.3, 12.5),
    "record": np.array([(0.3, 12.5)], dtype=[("cost", float), ("mass", float)])[0],
    "series without names": pd.Series([12.5, 0.3]),
    "arrays of one element": {"mass": np.array([12.5]), "cost": np.array([[0.3]])},
}


@pytest.fixture
def session():
    session = r2service.local().create_session(small_spec(variables=2))
    session.ask(3)
    return session


@pytest.mark.parametrize("kind", LABELLED)
def test_outputs_go_by_their_labels(session, kind):
    row = LABELLED[kind]
    session.tell(1, row)
    session.tell([2], [row])
    session.add([pd.Series({"x1": 0.25, "x0": 0.5})], [row])
    assert [result.outputs for result in session.history()] == [RIGHT] * 3
    assert session.history().x[2].tolist() == [0.5, 0.25]


def test_a_structured_array_goes_by_its_names(session):
    session.tell([1, 2], np.array([(0.3, 12.5)] * 2, dtype=[("cost", float), ("mass", float)]))
    assert [result.outputs for result in session.history()] == [RIGHT] * 2


def test_weights_go_by_their_labels(session):
    session.tell([1, 2], [[1, 2], [2, 1]])
    assert session.best(pd.Series({"cost": 1, "mass": 0})).id == 2


@pytest.mark.parametrize(
    "row", [pd.Series({"Cost": 0.3, "Mass": 12.5}), pd.Series([1, 2, 3], ["mass", "cost", "mass"])]
)
def test_labels_that_nearly_fit_are_not_taken_as_positions(session, row):
    with pytest.raises(r2service.InvalidArgumentError, match="mass"):
        session.tell(1, row)


@pytest.mark.parametrize("form", ["column", "index", "unnamed index", "dicts", "series"])
def test_rows_that_carry_other_candidates_ids_are_refused(session, form):
    frame = pd.DataFrame({"id": [2.0, 3.0, 1.0], "mass": [20.0, 30.0, 10.0], "cost": 0.3})
    rows = {
        "column": frame,
        "index": frame.set_index("id"),
        "unnamed index": frame[["mass", "cost"]].set_axis([2, 3, 1]),
        "dicts": frame.to_dict("records"),
        "series": [row for _, row in frame.iterrows()],
    }[form]
    with pytest.raises(r2service.InvalidArgumentError, match="told as candidate 1 carries the id 2"):
        session.tell([1, 2, 3], rows)
    session.tell(frame["id"], rows)
    assert {result.id: result.outputs["mass"] for result in session.history()} == {1: 10, 2: 20, 3: 30}


def test_an_id_that_is_no_candidates_is_just_another_key(session):
    session.tell([1, 2], [RIGHT | {"id": 4711}, RIGHT | {"id": "job-7"}])
    assert session.status().completed == 2


@pytest.mark.parametrize("id_", [1.5, float("nan"), True])
def test_an_id_must_be_whole(session, id_):
    with pytest.raises(r2service.InvalidArgumentError, match="id: expected a whole number"):
        session.tell(id_, RIGHT)
