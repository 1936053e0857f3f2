"""The modules at the top of the package: the clock, conflicts, the heap, files, text and settings."""

import gzip
import math
import threading
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_sched import ProblemError, _clock, _heap
from pyomo_sched._clock import Clock, Stopped, check_time, keeping_to, time_left
from pyomo_sched._conflicts import fewest
from pyomo_sched._files import replacing
from pyomo_sched._notices import notify, quietly
from pyomo_sched._settings import configured
from pyomo_sched._text import printable, read_text, width_of


@pytest.fixture
def wall(monkeypatch):
    """A time that moves only when the test sets its `seconds`."""
    wall = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(_clock, "time", SimpleNamespace(monotonic=lambda: wall.seconds))
    monkeypatch.setattr(_clock, "_lost", 0.0)
    return wall


def test_a_clock_stands_still_until_the_last_of_two_pauses_ends(wall):
    clock, seen = Clock(10), []
    for wall.seconds, step in ((1, _clock.pause), (3, _clock.pause), (4, _clock.resume), (7, _clock.resume)):
        step()
        seen.append(clock.elapsed)
    wall.seconds = 9
    assert (seen, clock.elapsed, clock.left) == ([1, 1, 1, 1], 3, 7)


def test_a_branch_ends_with_its_clock_but_not_the_other_way_round(wall):
    clock = Clock(10)
    wall.seconds = 4
    short, long = clock.branch(2), clock.branch(50)
    twig = long.branch()
    assert (short.left, long.left) == (2, 6)
    short.stop()
    assert (short.left, clock.left, twig.left) == (0, 6, 6)
    clock.stop()
    assert long.halt[0] and twig.halt[0] and clock.branch().halt[0]


def test_check_time_keeps_to_a_clock_only_inside_the_block(wall):
    with keeping_to(Clock(5)):
        wall.seconds = 2
        assert time_left() == 3
        check_time()
        wall.seconds = 5
        with pytest.raises(Stopped):
            check_time()
    check_time()
    assert time_left() == math.inf


@given(st.lists(st.sets(st.integers(0, 11), min_size=1, max_size=4), min_size=1, max_size=4))
def test_fewest_gives_a_conflict_that_contains_no_other(conflicts):
    def cannot_hold(items, clock):
        return any(conflict <= set(items) for conflict in conflicts)

    kept, is_minimal = fewest(range(12), cannot_hold, Clock())
    assert is_minimal and set(kept) in conflicts
    assert not any(conflict < set(kept) for conflict in conflicts)


def test_an_item_whose_test_has_no_answer_is_kept_and_the_conflict_is_not_minimal():
    def cannot_hold(items, clock):
        if "a" not in items:
            return False
        return True if "c" in items else None

    assert fewest("abcd", cannot_hold, Clock()) == (["a", "c"], False)


def test_fewest_keeps_every_item_when_there_is_no_time():
    assert fewest("abc", lambda items, clock: True, Clock(0)) == (["a", "b", "c"], False)


@given(st.lists(st.none() | st.integers(0, 20), min_size=20, max_size=60))
def test_the_heap_has_the_largest_key_on_top_and_keeps_tags_with_their_keys(steps):
    """A number is pushed, with its place among the steps as its tag. None pops."""
    keys, tags, inside = np.zeros(len(steps)), np.zeros(len(steps), np.int64), {}
    for tag, key in enumerate(steps):
        if key is not None:
            _heap.push.py_func(keys, tags, len(inside), key, tag)
            inside[tag] = key
        elif inside:
            assert inside.pop(tags[0]) >= max(inside.values(), default=0)
            _heap.pop.py_func(keys, tags, len(inside))
        assert dict(zip(tags[: len(inside)], keys)) == inside


def test_a_file_is_untouched_by_a_failed_write_and_keeps_its_mode_in_a_good_one(write, tmp_path):
    path = write("old")
    path.chmod(0o640)
    with pytest.raises(KeyError), replacing(path) as draft:
        draft.write_text("half")
        raise KeyError
    assert path.read_text() == "old"
    with replacing(path) as draft:
        draft.write_text("new")
    assert (path.read_text(), path.stat().st_mode & 0o777, list(tmp_path.iterdir())) == ("new", 0o640, [path])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_read_the_same_in_every_encoding_that_can_be_told(write, encoding, pack):
    path = write(pack("id,duration\r\nFräse,2\r".encode(encoding)))
    assert read_text(path) == "id,duration\nFräse,2\n"


def test_text_for_a_terminal_has_no_control_characters_and_a_known_width():
    assert printable("a\x1b[2J\n\xa0é") == "a\\x1b[2J\\n\xa0é"
    assert [width_of(text) for text in ("ab", "工序", "e\u0301")] == [2, 4, 1]


def test_quietly_silences_only_its_own_thread():
    with warnings.catch_warnings(record=True) as heard, quietly():
        warnings.simplefilter("always")
        notify("here", stacklevel=1)
        other = threading.Thread(target=lambda: notify("there", stacklevel=1))
        other.start()
        other.join()
    assert [str(one.message) for one in heard] == ["there"]


@pytest.mark.parametrize(
    ("solver", "options"), [(None, {"a": 1, "b": 2, "c": 3}), ("glpk", {"a": 1, "b": 2, "c": 3}), ("scip", {"c": 3})]
)
def test_solver_options_are_merged_unless_they_were_written_for_another_solver(write, monkeypatch, solver, options):
    config = write('solver = "glpk"\nsolver-options = {a = 1, b = 1}', "settings.toml")
    monkeypatch.setenv("PYOMO_SCHED_SOLVER_OPTIONS", "{b = 2, c = 2}")
    settings = configured({"solver": solver, "solver_options": {"c": 3}}, config)
    assert settings == {"solver": solver or "glpk", "solver_options": options}


def test_a_setting_of_the_wrong_type_is_refused_with_its_source(write, monkeypatch):
    with pytest.raises(ProblemError, match=r"settings\.toml: seed is True\. Give a whole number"):
        configured({}, write("seed = true", "settings.toml"))
    monkeypatch.setenv("PYOMO_SCHED_THREADS", "1.5")
    with pytest.raises(ProblemError, match=r"PYOMO_SCHED_THREADS is '1\.5'\. Give a whole number"):
        configured({})
