"""Every number and verdict in events, incidents and look-ups, held against the raw readings."""

import re
from functools import cache

import numpy as np
import pytest

from floc_stream.engine.views import view_of
from tests.support.alerting import START
from tests.support.following import DAY, follow, minute_of

ROWS = np.arange(12 * DAY)
NUMBER = r"(-?[\d,]+\.?\d*(?:e[+-]\d+)?)"
SIGMAS = 6  # How far a fitted or a forecast level may be from the truth.

pytestmark = pytest.mark.parametrize("seed", range(8))


def fault(random, onset):
    """One fault of a random shape, in sigmas. It may stay, or come back in any way."""
    rise, stay, fall = random.choice([1, 8, 120]), random.integers(40, 400), random.choice([1, 90])
    size, corners = (
        random.choice([-1, 1]) * random.uniform(30, 90),
        np.cumsum([-1, rise, stay, fall]),
    )
    return np.interp(ROWS - onset, corners, [0, size, size, size * (random.random() < 0.3)])


@cache
def world(seed):
    """Each series' sigma, its level with no fault or noise, its fault and readings; and the run."""
    random = np.random.default_rng(seed)
    sigmas = 10.0 ** random.integers(-3, 3, 4)
    cycles = random.choice([0, 40], 4) * np.sin(2 * np.pi * ROWS / DAY)[:, None]
    healthy = sigmas * (random.choice([400, 40_000], 4) + cycles)
    onsets = random.integers(6 * DAY, 9 * DAY, 4)
    faults = sigmas * np.column_stack([fault(random, onset) for onset in onsets])
    values = healthy + faults + sigmas * random.normal(size=healthy.shape)
    return sigmas, healthy, faults, values, follow(values)


def column_of(key):
    return int(key[1:])


def events_of_faults(run, faults):
    """The ids of the events that begin with a planted fault. The detector may give others."""
    onsets = (faults != 0).argmax(axis=0)
    of_faults = {e.id for e in run.events if abs(e.onset_index - onsets[column_of(e.key)]) < 30}
    assert len(of_faults) >= 4
    return of_faults


def numbers_after(words, text):
    found = re.search(words.replace("#", NUMBER), text)
    return [float(each.replace(",", "")) for each in found.groups()] if found else []


def assert_drawn_from(points, readings, sigma):
    """Each point lies within the readings from its neighbour before to its neighbour after."""
    rows = [int((point[0] - START) / 60) for point in points]
    for before, after, point in zip(
        [rows[0] - 300, *rows], [*rows[1:], None], points, strict=False
    ):
        near = readings[max(before, 0) : after and after + 1]
        assert near.min() - sigma <= point[1] <= near.max() + sigma


def test_events_quote_and_draw_what_was_read(seed):
    sigmas, _healthy, faults, values, run = world(seed)
    late = [each for each in run.events if each.index > 5 * DAY]
    assert len(late) >= 4
    for each in late:
        column, row = column_of(each.key), each.decided_index
        sigma, readings = sigmas[column], values[:, column]
        assert_drawn_from(each.sketch, readings[: row + 1], sigma)
        for time, value in each.sketch[-10:]:
            assert value == pytest.approx(readings[round((time - START) / 60)], abs=sigma / 2)
        since = readings[max(each.onset_index - 3, 0) : row + 1]
        for level in numbers_after("(?:back|from [^ ]+) to #(?! an? )", each.summary):
            margin = SIGMAS * sigma + 0.05 * abs(each.size)
            assert each.type == "kink" or since.min() - margin <= level <= since.max() + margin
        if each.ends in events_of_faults(run, faults):
            assert abs(faults[row, column]) < 0.4 * abs(faults[:, column]).max()


def test_follow_ups_give_the_reading_and_what_would_have_been(seed):
    sigmas, healthy, faults, values, run = world(seed)
    of_faults = events_of_faults(run, faults)
    for each in run.follow_ups:
        column, row = column_of(each.key), minute_of(each.latest.at)
        assert each.latest.value == values[row, column]
        assert_drawn_from(each.chart, values[: row + 1, column], sigmas[column])
        if each.change in of_faults:
            size = abs(faults[:, column]).max()
            assert each.latest.expected == pytest.approx(healthy[row, column], abs=0.35 * size)


def test_incidents_say_how_each_fault_ended(seed):
    _sigmas, _healthy, faults, _values, run = world(seed)
    of_faults = events_of_faults(run, faults)
    late = [each for each in run.incidents if of_faults & {e["id"] for e in each.events}]
    assert {suspect.key for each in late for suspect in each.suspects} == {"m0", "m1", "m2", "m3"}
    for each in late:
        assert each.series_count == len(each.suspects)
        has_stayed = [bool(faults[-1, column_of(suspect.key)]) for suspect in each.suspects]
        assert each.outcome == ("new_normal" if any(has_stayed) else "recovered")
        for suspect, stayed in zip(each.suspects, has_stayed, strict=True):
            assert suspect.status == ("new_normal" if stayed else "recovered")
        if quoted := numbers_after("at # at .*, where # was expected", each.summary):
            suspect = each.suspects[has_stayed.index(True)]
            gap = abs(suspect.latest.value - suspect.latest.expected)
            assert quoted == pytest.approx(
                [suspect.latest.value, suspect.latest.expected], abs=gap / 10
            )


def test_a_look_up_has_no_fault_open_once_it_is_decided(seed):
    *_, values, run = world(seed)
    for column in range(4):
        view = view_of(run.pipeline.table, b"m%d" % column)
        assert view.latest["value"] == values[-1, column]
        # Faults end by day 10. A change that is found after that has not had its day yet.
        assert [each for each in view.open_events if minute_of(each.timestamp) < 10 * DAY] == []
