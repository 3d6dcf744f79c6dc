"""A unit's state and mode: what is judged, what is expected to move, and what is said of them."""

import numpy as np
import pytest

from floc_stream.engine.context.settings import condition_of
from tests.support.machines import (
    DAY,
    changes,
    judge,
    lag,
    minute_of,
    observations_of,
    pipeline_of,
    spells,
)

MINUTES = np.arange(8 * DAY)


def bearing(seed, warming=0.0):
    """A temperature that takes two hours to settle, and whether its pump runs."""
    rng = np.random.default_rng(seed)
    running = spells(rng, len(MINUTES), [1, 0], 240, 600)
    worn = warming * np.maximum(MINUTES - 4 * DAY, 0) / DAY * running
    return 16 + lag(36.0 * running, 20) + worn + rng.normal(0, 0.15, len(MINUTES)), running


def test_starts_and_stops_give_events_only_without_the_state():
    temperature, running = bearing(1)
    columns = {"a/p/temp": temperature, "a/p/running": running}
    assert len(changes(judge(columns))) > 2
    assert judge(columns, when="running") == []


@pytest.mark.parametrize(
    ("when", "stopped", "runs"),
    [
        ("state", "Stopped", "RUNNING"),
        ("state == läuft", "steht", "LÄUFT"),
        ("state != idle", "idle", "busy"),
        ("state > 100", 3, 1450),
        ("state <= 2", 7, 2),
    ],
)
def test_a_state_is_a_word_or_a_comparison(when, stopped, runs):
    temperature, running = bearing(1)
    temperature[6 * DAY :] += 5 * running[6 * DAY :]
    events = judge(
        {"a/p/temp": temperature, "a/p/state": np.where(running, runs, stopped)}, when=when
    )
    assert changes(events) == [("a/p/temp", "jump")]


@pytest.mark.parametrize("text", ["rpm >", "> 3", "state > fast"])
def test_a_wrong_condition_is_refused(text):
    with pytest.raises(ValueError, match=r"comparison|needs a number"):
        condition_of(text)


def test_a_bearing_that_warms_from_run_to_run_is_a_kink():
    temperature, running = bearing(1, warming=0.5)
    events = judge({"a/p/temp": temperature, "a/p/running": running}, when="running")
    assert changes(events) == [("a/p/temp", "kink")]
    assert events[0].size * 86400 == pytest.approx(0.5, rel=0.5)


def test_each_series_learns_its_own_time_to_settle_unless_one_is_given():
    temperature, running = bearing(1)
    flow = 100 * running + np.random.default_rng(2).normal(0, 1, len(MINUTES))
    columns = {"a/p/temp": temperature, "a/p/flow": flow, "a/p/running": running}

    def judged_share(**settings):
        pipeline = pipeline_of(when="running", **settings)
        pipeline.process(observations_of(columns))
        return pipeline.table.context.members["judged"][:2] / running.sum()

    slow, quick = judged_share()
    assert 0.6 < slow < 0.85 and quick > 0.98
    assert judged_share(settle="1h") == pytest.approx([0.86, 0.86], abs=0.03)


def test_a_machine_whose_runs_end_before_it_settles_is_still_watched():
    rng = np.random.default_rng(0)
    running = spells(rng, len(MINUTES), [1, 0], 60, 120)
    temperature = 16 + lag(36.0 * running, 25) + rng.normal(0, 0.15, len(MINUTES))
    temperature[6 * DAY :] += 20
    events = judge({"a/p/temp": temperature, "a/p/running": running}, when="running")
    days = {minute_of(event.timestamp) // DAY for event in events if not event.ends}
    assert days - {0} == {6}


def test_a_stop_and_a_start_may_hide_in_an_outage():
    temperature, running = bearing(1)
    running = running.astype(float)
    stop, start = np.flatnonzero(np.diff(running))[[20, 21]] + 1
    temperature[stop - 5 : start + 5] = running[stop - 5 : start + 5] = np.nan
    columns = {"a/p/temp": temperature, "a/p/running": running}
    assert judge(columns, when="running", kinds="jump,kink,spike") == []


def test_a_series_that_reports_only_while_it_runs_is_silent_only_while_it_runs():
    temperature, running = bearing(1)
    quiet = np.where(running, temperature, np.nan)
    clock = np.random.default_rng(3).normal(size=len(MINUTES))
    columns = {"a/p/temp": quiet, "a/p/running": running, "a/q/clock": clock}
    assert judge(columns, when="running") == []
    broken = 5 * DAY + int(np.argmax(np.diff(running[5 * DAY :]) > 0)) + 60
    quiet[broken:] = np.nan
    (event,) = judge(columns, when="running")
    assert (event.type, minute_of(event.onset_timestamp)) == ("silent", broken - 1)


@pytest.mark.parametrize("fault_after", [None, -200, -5, 15])
@pytest.mark.parametrize("recipes", [list("ABC"), [f"version {n}" for n in range(30)]])
def test_a_mode_may_move_the_level_and_hides_no_fault(recipes, fault_after):
    rng = np.random.default_rng(1)
    numbers = spells(rng, len(MINUTES), np.arange(len(recipes)), 600, 1500)
    values = rng.uniform(30, 70, len(recipes))[numbers] + rng.normal(0, 0.5, len(MINUTES))
    change = np.flatnonzero(np.diff(numbers))[7] + 1
    if fault_after is not None:
        values[change + fault_after :] += 5
    events = judge({"a/p/y": values, "a/p/recipe": np.array(recipes)[numbers]}, mode="recipe")
    assert changes(events) == [("a/p/y", "jump")] * (fault_after is not None)
    if fault_after == 15:
        assert minute_of(events[-1].context.mode_changed_at) == change
        assert events[-1].size == pytest.approx(5, abs=0.6)


def remarks_on(columns, **settings):
    pipeline = pipeline_of(**settings)
    events = pipeline.process(observations_of(columns))
    return [remark.text for remark in pipeline.context_remarks()], changes(events)


def test_no_series_goes_unwatched_in_silence():
    values = np.random.default_rng(0).normal(size=2000) + 10 * (np.arange(2000) > 1500)
    jump, ones = [("a/p/y", "jump")], np.ones(2000)
    assert remarks_on({"a/p/y": values, "a/p/running": ones}, when="runing") == (
        ["no unit has a field called runing (--when); is it running?"],
        jump,
    )
    (missing,), found = remarks_on({"a/p/y": values, "a/q/running": ones}, when="running")
    assert "a/p/y" in missing and "no field running (--when)" in missing and found == jump
    stops = np.where(np.arange(2000) < 500, 0, np.nan)
    (stale,), found = remarks_on({"a/p/y": values, "a/p/running": stops}, when="running")
    assert "running (--when) stopped reporting" in stale and found == jump
    words = np.full(2000, "Betrieb")
    (never,), found = remarks_on({"a/p/y": values, "a/p/running": words}, when="running")
    assert "--when has never held" in never and "Betrieb" in never and found == []


def test_a_state_that_is_sent_only_when_it_changes_is_not_stale():
    temperature, running = bearing(1)
    on_change = np.where(np.diff(running, prepend=-1) != 0, running, np.nan)
    assert remarks_on({"a/p/temp": temperature, "a/p/running": on_change}, when="running") == (
        [],
        [],
    )
