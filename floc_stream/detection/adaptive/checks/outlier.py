"""An outlier: a unit that stands far apart from its peers, by their spread and not its habits."""

import math

import numpy as np

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.checks.interface import (
    CANDIDATE,
    NOTHING,
    OPEN_EVENT,
    Sample,
    describe,
    end,
)
from floc_stream.kinds import OUTLIER

KIND, SECTION = OUTLIER, "outlier"

STATE = np.dtype(
    [
        ("event", OPEN_EVENT),
        ("last_time", "<i8"),  # The previous window, and how far apart it stood then.
        ("last_apart", "<f4"),
        ("gap", "<f8"),  # From the median, at its event.
        ("credit", "u1"),  # Rises while it stands apart. It has rejoined when this is used up.
    ]
)


@inlined
def watch(state: Row, series: Row, sample: Sample, parameters: Row, step: Row, alarm: Row) -> int:
    latest = series.latest
    if not latest.has_group:
        return NOTHING
    proposal = (
        _follow(state, latest, step, alarm)
        if state.event["size"]
        else _propose(state, latest, parameters, step, alarm)
    )
    state.last_time, state.last_apart = step.time, latest.apart
    return proposal


@part
def _propose(state: Row, latest: Row, parameters: Row, step: Row, alarm: Row) -> int:
    """Two windows in a row must stand apart, and the nearer one sets the ratio."""
    nearer = min(abs(latest.apart), abs(state.last_apart)) * (latest.apart * state.last_apart > 0)
    if nearer <= tuned.ORDINARY_SPREADS:
        return NOTHING
    size = latest.reading - latest.group
    describe(alarm, OUTLIER, size, latest.group, size / latest.apart, step)
    alarm.onset_time, alarm.onset_index = state.last_time, step.index - 1
    alarm.ratio, alarm.move, alarm.level = nearer / tuned.ORDINARY_SPREADS, size, latest.group
    alarm.least_move, alarm.resolution = parameters.min_jump, 0.0
    alarm.statistic, alarm.threshold = nearer, parameters.min_ratio * tuned.ORDINARY_SPREADS
    state.credit, state.gap = 2 * tuned.REJOINING, size
    return CANDIDATE


@part
def _follow(state: Row, latest: Row, step: Row, alarm: Row) -> int:
    """The longer it has stood apart, the longer it must be back, so that it does not flap."""
    apart = latest.apart if state.event["size"] > 0 else -latest.apart
    if apart > tuned.ORDINARY_SPREADS:
        state.credit = min(state.credit + 1, tuned.MOST_CREDIT)
        return NOTHING
    if (latest.reading - latest.group) / state.gap > tuned.MOST_LEFT:
        return NOTHING  # It is only that the spread is wider, as when few units run.
    state.credit = max(state.credit - tuned.REJOINING, 0)
    if state.credit:
        return NOTHING
    describe(alarm, OUTLIER, latest.reading - latest.group, latest.group, math.nan, step)
    return end(state.event, alarm)
