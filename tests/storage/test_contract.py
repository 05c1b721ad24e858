"""The storage contract. Every test runs on both back ends."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from r2service import ConflictError, NotFoundError, StoreError, _limits
from r2service._storage import open_store, sql
from r2service._storage.records import Block, CandidateState, Changes, Group, Head, Origin

HEAD = Head(0, "uid", 0, b"ledger")


@pytest.fixture
def opened(store):
    with closing(open_store(store)) as found:
        found.create("s", b"spec", HEAD, [])
        yield found


def commit(opened, name="s", ledger=b"next", **changes):
    opened.change(name, lambda *_: (None, Changes(ledger, **changes)))


def head(opened, name="s"):
    return opened.read(name, lambda reader: reader.head)


def block(last, size=1, origin=Origin.TOLD, reasons=None):
    return Block(
        last,
        size,
        origin,
        1.7e9 + 0.123456,
        np.full(size, np.nan).tobytes(),
        {"reason": reasons} if reasons else {},
    )


def group(*ids, **keys):
    return Group(
        list(ids), np.full((len(ids), 2), 0.1), CandidateState.LEASED, 1, "nöde", 1.7e9, None, None, 0
    )._replace(**keys)


def test_a_commit_is_there_after_reopening(store):
    with closing(open_store(store)) as first:
        assert first.create("s", b"\0spec\xff", HEAD, [])
        commit(first, blocks=[block(2, 2, reasons={2: "é \\ ' \" %s ?"})], replies=[("ask a", 1, "[1]")])
    with closing(open_store(store)) as second:
        found = second.read("s", lambda r: (r.spec(), r.head[1:], r.blocks(0, 2), r.reply("ask a")))
    assert found == (b"\0spec\xff", ("uid", 1, b"next"), [block(2, 2, reasons={2: "é \\ ' \" %s ?"})], "[1]")


def test_a_taken_name_is_left_alone(opened):
    assert not opened.create("s", b"other", HEAD._replace(uid="other"), [Changes(blocks=[block(1)])])
    assert opened.read("s", lambda reader: (reader.spec(), reader.head.uid)) == (b"spec", "uid")


def test_names_are_exact_and_listed_in_one_order(opened):
    names = ["S", "s ", "ß", "🙂", "%", "_", "?", "%s", "'; DROP TABLE r2_results; --", "1", "01"]
    for name in names:
        assert opened.create(name, name.encode(), HEAD, [])
    assert opened.sessions() == [(name, "uid") for name in sorted([*names, "s"])]
    assert [opened.read(name, lambda reader: reader.spec().decode()) for name in names] == names


def test_an_unknown_session_is_not_found(opened):
    for call in (head, commit):
        with pytest.raises(NotFoundError, match="'other'"):
            call(opened, "other")


@pytest.mark.parametrize(
    "array",
    [
        np.array([np.nan, -0.0, np.inf, 5e-324]),
        np.asfortranarray(np.arange(6.0).reshape(2, 3)),
        np.empty((0, 3)),
        np.array([-(2**63), 2**63 - 1]),
        np.array([True, False]),
        np.arange(500_000.0),
    ],
    ids=["special", "by-column", "empty", "integers", "booleans", "large"],
)
def test_arrays_come_back_bit_for_bit(opened, array):
    commit(opened, arrays={"a": np.zeros(1), "b": np.ones(1)})
    commit(opened, arrays={"a": array})
    found = opened.read("s", lambda reader: reader.arrays())
    assert (found["a"].dtype, found["a"].shape) == (array.dtype, array.shape)
    assert found["a"].tobytes("A") == array.tobytes("A")
    assert list(opened.read("s", lambda reader: reader.arrays("b"))) == ["b"]


def test_groups_are_put_replaced_and_removed(opened):
    commit(opened, groups={9: group(8, 9), 2: group(1, 2), 5: group(5)})
    commit(opened, groups={2: None, 5: group(5, expires_at=1.7e9 + 1e-6, losses=2)})
    found = opened.read("s", lambda reader: reader.groups())
    assert [(g.ids, g.expires_at, g.losses) for g in found] == [([5], 1.7e9 + 1e-6, 2), ([8, 9], None, 0)]
    assert found[1].worker == "nöde" and found[1].values.tolist() == [[0.1, 0.1]] * 2
    assert [g.ids for g in opened.read("s", lambda reader: reader.groups(after=8))] == [[8, 9]]


def test_blocks_are_found_by_range_and_by_member(opened):
    commit(opened, blocks=[block(last, 3) for last in range(3, 1503, 3)])
    assert opened.read("s", lambda reader: reader.blocks(4, 7)) == [block(6, 3), block(9, 3)]
    assert opened.read("s", lambda reader: reader.blocks(6, 6)) == []
    found = opened.read("s", lambda reader: reader.blocks_with(range(1500, 3, -1)))
    assert [b.last for b in found] == list(range(6, 1503, 3))


def test_a_correction_leaves_the_earlier_row_in_the_log(opened):
    commit(opened, blocks=[block(1), lost := block(2, origin=Origin.ABANDONED)])
    commit(opened, blocks=[block(3)], superseded={2: 3})
    assert opened.read("s", lambda reader: reader.unanswered()) == [lost]
    assert opened.read("s", lambda reader: reader.blocks(0, 3)) == [block(1), lost, block(3)]
    assert opened.read("s", lambda r: [r.superseded(0, 3), r.superseded(0, 1), r.superseded(2, 3)]) == [
        {2: 3},
        {},
        {},
    ]


def test_amendments_are_kept_in_order_and_a_fresh_start_clears_arrays_and_keys(opened):
    commit(opened, amendments={1: b"one"}, arrays={"a": np.zeros(1)}, points={1: np.array([1])})
    commit(opened, amendments={2: b"two"}, arrays={"b": np.zeros(1)}, points={2: np.array([2])}, reset=True)
    found = opened.read("s", lambda r: (r.amendments(), list(r.arrays()), list(r.points(0))))
    assert found == ([b"one", b"two"], ["b"], [2])


def test_a_gap_in_the_results_is_damage(opened):
    commit(opened, blocks=[block(1), block(3)])
    with pytest.raises(StoreError, match="damaged"):
        opened.read("s", lambda reader: reader.blocks(0, 3))


def test_points_are_read_from_a_sequence_number_on(opened):
    commit(opened, points={512: np.array([-1, 2]), 1024: np.array([3])})
    found = opened.read("s", lambda reader: reader.points(512))
    assert {last: keys.tolist() for last, keys in found.items()} == {1024: [3]}


def test_old_replies_are_forgotten_and_recent_ones_kept(opened):
    number = 100 * sql._SWEEP_EVERY
    oldest = number - _limits.REMEMBERED_CALLS
    replies = [("old", oldest - 1, "[]"), ("recent", oldest, "[]")]
    opened.create("t", b"", HEAD._replace(commits=number - 1), [Changes(replies=replies)])
    commit(opened, "t")
    assert opened.read("t", lambda reader: (reader.reply("old"), reader.reply("recent"))) == (None, "[]")


def test_a_step_gets_the_time_and_with_no_changes_commits_nothing(opened):
    start = time.time()
    now = opened.change("s", lambda _, now: (now, Changes()))
    assert start - 1 < now < time.time() + 1
    assert head(opened).commits == 0


def test_a_step_that_raises_leaves_the_session_free(opened):
    with pytest.raises(ZeroDivisionError):
        opened.change("s", lambda *_: 1 / 0)
    commit(opened)
    assert head(opened).commits == 1


def test_a_change_whose_last_write_fails_is_not_written_at_all(opened):
    with pytest.raises(StoreError):
        commit(opened, groups={1: group(1)}, replies=[("twice", 1, "[]")] * 2)
    assert opened.read("s", lambda r: (r.head.commits, r.groups(), r.reply("twice"))) == (0, [], None)


def test_an_interrupted_creation_leaves_nothing(opened):
    def contents():
        yield Changes(blocks=[block(1)])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        opened.create("t", b"", HEAD, contents())
    assert opened.sessions() == [("s", "uid")]


def test_deleting_removes_all_of_one_session_and_its_key_is_never_used_again(opened):
    everything = {
        "arrays": {"a": np.zeros(1)},
        "groups": {2: group(2)},
        "blocks": [block(1, origin=Origin.ABANDONED)],
        "points": {1: np.array([1])},
        "replies": [("r", 1, "[]")],
    }
    opened.create("t", b"", HEAD, [])
    for name in "st":
        commit(opened, name, **everything)

    def sizes(reader):
        return [len(p) for p in (reader.arrays(), reader.groups(), reader.unanswered(), reader.points(0))]

    def delete(reader):
        opened.delete(reader.head.key)
        return reader.head.key, sizes(reader), reader.reply("r")

    key, *left = opened.read("t", delete)
    assert left == [[0, 0, 0, 0], None]
    assert opened.read("s", sizes) == [1, 1, 1, 1]
    opened.create("t", b"", HEAD, [])
    assert head(opened, "t").key != key


def test_a_step_holds_up_neither_readers_nor_other_sessions(opened):
    opened.create("t", b"", HEAD, [])
    inside, go_on = threading.Event(), threading.Event()

    def slow(*_):
        inside.set()
        return go_on.wait(60), Changes(b"slow")

    with ThreadPoolExecutor(1) as threads:
        waiting = threads.submit(opened.change, "s", slow)
        inside.wait(60)
        commit(opened, "t")
        assert head(opened).ledger == b"ledger"
        go_on.set()
        assert waiting.result()
    assert head(opened).ledger == b"slow"


def test_many_threads_commit_to_their_own_sessions(opened):
    def work(name):
        opened.create(name, b"", HEAD, [])
        for last in range(1, 6):
            commit(opened, name, blocks=[block(last)])
        return len(opened.read(name, lambda reader: reader.blocks(0, 5)))

    with ThreadPoolExecutor(24) as threads:  # more than there are connections
        assert list(threads.map(work, map(str, range(24)))) == [5] * 24


def test_a_reader_follows_the_writer_and_cannot_write(store, opened):
    with closing(open_store(store, read_only=True)) as reader:
        commit(opened)
        assert head(reader).commits == 1
        for write in (commit, lambda r: r.create("t", b"", HEAD, []), lambda r: r.delete(head(r).key)):
            with pytest.raises(StoreError, match="read-only"):
                write(reader)


def test_a_reader_creates_no_store(store):
    for _ in range(2):
        with pytest.raises(StoreError, match=r"no store|is empty"):
            open_store(store, read_only=True)


def test_a_copy_is_of_one_moment(store, opened, tmp_path):
    commit(opened, blocks=[block(1)])
    with closing(open_store(store, read_only=True)) as source, closing(open_store(tmp_path / "to")) as target:
        create = target.create

        def create_after_a_commit(*arguments):
            commit(opened, blocks=[block(head(opened).commits + 1)], groups={7: group(7)})
            return create(*arguments)

        target.create = create_after_a_commit
        source.copy("s", target)
        parts = target.read("s", lambda reader: list(reader.everything()))
        assert head(target).commits == 1
        assert [(part.groups, part.blocks) for part in parts] == [({}, []), ({}, [block(1)])]
        with pytest.raises(ConflictError, match="already has"):
            source.copy("s", target)


def test_a_closed_store_says_so(opened):
    opened.close()
    with pytest.raises(StoreError, match="closed"):
        head(opened)
