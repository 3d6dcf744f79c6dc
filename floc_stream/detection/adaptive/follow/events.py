"""The events that come of following a change: its ending, and a step back that has stayed."""

import numpy as np

from floc_stream.compiled import Row, allocating, part
from floc_stream.detection.adaptive import history as past
from floc_stream.detection.adaptive import judge, sketch, tuned
from floc_stream.detection.adaptive.checks.floc import changes
from floc_stream.detection.adaptive.checks.floc import scales as floc
from floc_stream.detection.adaptive.checks.interface import describe
from floc_stream.detection.adaptive.forecast.baseline import restart_from
from floc_stream.detection.adaptive.forecast.cycles.growth import note_jump
from floc_stream.detection.adaptive.forecast.predict import Forecast, within_range
from floc_stream.detection.adaptive.state import ALARMED, STARTING
from floc_stream.detection.followed import NEW_NORMAL
from floc_stream.kinds import JUMP, KINK, SPIKE


@part
def end(
    change: Row,
    series: Row,
    scales: np.ndarray,
    rules: np.ndarray,
    forecast: Forecast,
    parameters: Row,
    step: Row,
    alarm: Row,
) -> bool:
    """Describe a change's ending. Returns whether it is to be published."""
    # The mean of the readings that are back. A cycle may have moved them since the first.
    after = change.back_readings / change.back_records
    before = within_range(series.core, after + change.direction * change.peak)
    describe(alarm, change["type"], after - before, before, forecast.sigma, step)
    alarm.direction, alarm.after_level = -change.direction, after
    alarm.ends_time, alarm.ends_index = change.time, change.index
    alarm.before_slope = alarm.after_slope = 1e6 * change.slope
    sketch.draw(series, forecast.reading, step.time, parameters, alarm)
    if change["type"] == SPIKE:
        return True
    if change.status == NEW_NORMAL and not change.has_moved_back:
        return False  # It has wandered back from a new normal, which only a follow-up tells.

    alarm.onset_time, alarm.onset_index = change.back_time, step.index - change.back_records + 1
    alarm.statistic = alarm.threshold = tuned.BACK_EVIDENCE
    alarm.type_probability, alarm.move = change.type_probability, after - before
    if change["type"] == KINK:
        alarm["size"], alarm.before_level = -change["size"], after
        alarm.before_slope += change["size"]
    if series.changes.open_size and series.changes.open_index == change.index:
        changes.note_undone(series, scales, rules, alarm)
        series.changes.line_error *= tuned.LINE_ERROR_WHEN_BACK
    _rejoin(change, series, scales, forecast, parameters)
    return alarm.direction != -parameters.direction


@allocating
def _rejoin(
    change: Row, series: Row, scales: np.ndarray, forecast: Forecast, parameters: Row
) -> None:
    """Start the series' line again where it came back, unless that line has followed it there."""
    core = series.core
    is_away = abs(forecast.residual) > tuned.UNDONE * change.peak
    if core.mode == STARTING or not (is_away or core.mode == ALARMED):
        return
    widths = past.cells(core.history, parameters)[1]
    first = len(widths) - 1
    records = widths[first]
    while first > 0 and records + widths[first - 1] <= change.back_records:
        first -= 1
        records += widths[first]
    series.growth.share = 0.0
    if change.gain != 1:  # The change scaled the cycle, so its ending may scale it back.
        on_line = forecast.reading - forecast.cyclic - forecast.residual
        note_jump(series.growth, series.calendar, forecast.cyclic, on_line, forecast.residual)
    core.line.spread, core.seen = change.spread, min(records, parameters.warmup)
    restart_from(core, first, change.slope, True, parameters)
    floc.restart(scales)


@part
def release_step(
    change: Row, series: Row, forecast: Forecast, parameters: Row, step: Row, alarm: Row
) -> bool:
    """Describe the held step of the way back as a jump, if the series has stayed there."""
    if step.index - change.held_index < tuned.STEP_STAYS:
        return False
    describe(alarm, JUMP, change.held_size, change.held_level, forecast.sigma, step)
    alarm.time = alarm.onset_time = change.held_time
    alarm.index = alarm.onset_index = change.held_index
    alarm.eases_time, alarm.eases_index = change.time, change.index
    alarm.eases_type, alarm.type_probability = change["type"], 1.0
    alarm.before_slope = alarm.after_slope = 1e6 * change.slope
    alarm.threshold = series.core.threshold
    alarm.ratio, alarm.statistic = change.held_ratio, change.held_ratio * alarm.threshold / 2
    changes.restate_threshold(alarm, parameters)
    judge.score(alarm)
    alarm.move, change.held_size = change.held_size, 0.0
    sketch.draw(series, forecast.reading, step.time, parameters, alarm)
    return True
