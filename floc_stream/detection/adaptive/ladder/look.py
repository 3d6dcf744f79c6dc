"""After a rung has passed its bar: describe the change, or wait for another bin."""

import math

from floc_stream.compiled import Row, part
from floc_stream.detection.adaptive.ladder import rung as rungs
from floc_stream.detection.adaptive.ladder.bars import Scrutiny, bar_of, spread_of
from floc_stream.detection.adaptive.ladder.shape import rise_of, shape_of
from floc_stream.detection.adaptive.ladder.state import FIRST_MEAN, WIDTHS
from floc_stream.detection.adaptive.noise import marginal_sigma
from floc_stream.detection.adaptive.numeric import middle_of
from floc_stream.detection.adaptive.state import ALARMED
from floc_stream.detection.method import WANTED
from floc_stream.kinds import JUMP, KINK

_CLEAR = 4.0  # Standard errors. Wander passes the bar too, but fits neither shape well.
_UNMISTAKABLE = 2.0  # Bars. So large a departure is reported whatever its shape.
_SURE = 0.9  # Seven bins seldom make a type more probable than this.
_LONGEST_WAIT = 2  # Bins.
# The odds that a jump would have got past the bins. Those on wide rungs are smaller, and may.
_UNSEEN_JUMP, _UNSEEN_WIDE_JUMP = 0.1, 0.4
_FINER_DOUBT = 18.0  # 9 for a slope in bins that are three times as wide, and 2 for wander.


@part
def look(
    series: Row, height: int, scrutiny: Scrutiny, parameters: Row, step: Row, alarm: Row
) -> bool:
    """Returns whether `alarm` now describes a change."""
    ladder = series.ladder
    rung, spread = ladder.rungs[height], spread_of(ladder, height, scrutiny)
    departure, bar = rungs.departure(rung), bar_of(ladder, height, scrutiny, parameters)
    bin_time, slope = min(rung.gaps[0], rung.gaps[1]) + 1e-6, rungs.slope_of(rung)
    rise, doubt = 0.0, math.inf
    if height:
        finer = ladder.rungs[height - 1]
        rise, doubt = rise_of(finer)
        rise, doubt = 3 * rise + (rungs.slope_of(finer) - slope) * bin_time, _FINER_DOUBT * doubt
        if scrutiny.resolution and height == FIRST_MEAN and abs(departure) < scrutiny.resolution:
            doubt = math.inf
    # Counts scatter more as they grow, which must not be taken for a ramp.
    counted = math.sqrt(scrutiny.resolution * abs(rung.values[2] - rung.level) / WIDTHS[height])
    is_counted = counted > 0 and height >= FIRST_MEAN
    scatter, jump_prior = (max(spread, counted), 6.0) if is_counted else (spread, 1.0)
    if height and not is_counted and not _bins_saw_jump(series, height, departure, step):
        jump_prior = _UNSEEN_JUMP if height < FIRST_MEAN else _UNSEEN_WIDE_JUMP
    shape = shape_of(rung, scatter, rise, doubt, jump_prior)
    if height == 0 and abs(shape.lasting) < bar:
        return False  # Three bins can be filled by seven records, which are no jump.
    is_unmistakable = abs(shape.lasting if height == 0 else departure) > _UNMISTAKABLE * bar
    is_clear = shape.clarity >= _CLEAR and shape.size * departure > 0
    if not (is_clear or is_unmistakable):
        return False
    can_wait = rung.paused <= _LONGEST_WAIT + (height == 0)
    if is_clear and can_wait and shape.probability < min(parameters.confidence, _SURE):
        return False

    oldest, middle, newest = rungs.residuals(rung, slope)
    kind, size = (shape.kind, shape.size) if is_clear else (JUMP, middle_of(oldest, middle, newest))
    onset = shape.onset if is_clear else 4.0 if height == 0 else 3.0
    if kind == KINK:
        size /= bin_time
    onset_time = min(rung.time - (onset - 0.5) * bin_time, series.core.clock / 1e6)
    level = rung.level + slope * (onset_time - rung.time + rung.behind)

    alarm["type"], alarm["size"], alarm.direction = kind, size, 1 if size > 0 else -1
    alarm.index, alarm.time = step.index, step.time
    alarm.onset_index = max(step.index - int(onset * WIDTHS[height]) + 1, 0)
    alarm.onset_time = step.time - (series.core.clock - int(onset_time * 1e6))
    alarm.type_probability = shape.probability if is_clear else 0.5
    alarm.statistic, alarm.threshold = abs(departure) / spread, bar / spread
    alarm.noise = marginal_sigma(series.core.noise)
    alarm.before_level = ladder.origin + level + (shape.before if is_clear else 0.0)
    alarm.before_slope = slope
    return True


@part
def _bins_saw_jump(series: Row, height: int, departure: float, step: Row) -> bool:
    """Are they at work on one, or did they withhold one, that would explain this departure?"""
    story = series.story
    if series.core.mode == ALARMED:
        return True
    is_near = 2 <= (step.index - story.onset_index) / WIDTHS[height] <= 4.5
    is_withheld = story.reason != WANTED and story.kind == JUMP
    return is_withheld and is_near and story.change / departure > 0.6
