"""What a series would read had a change not happened, and how sure that is.

expected = level + slope x elapsed + gain x the cycle
ordinary = the ordinary at the onset + doubt x elapsed
"""

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive import tuned
from floc_stream.detection.adaptive.forecast.cycles.calendar import DAY
from floc_stream.detection.adaptive.forecast.predict import within_range
from floc_stream.detection.adaptive.numeric import clamp
from floc_stream.detection.followed import OPEN, RECOVERED, Following
from floc_stream.detection.method import ALREADY_TOLD, NO_INDEX, RETURN, WANTED
from floc_stream.kinds import JUMP, KINK, SPIKE


@inlined
def moves_level(change: Row) -> bool:
    """True for a jump, a kink or a spike. The other kinds are ended by their own checks."""
    return change["type"] <= SPIKE


@inlined
def trend_of(change: Row, series: Row) -> float:
    return clamp(change.slope * (series.core.clock - change.onset_clock), change.most_trend)


@part
def expected_by(change: Row, series: Row, cyclic: float) -> float:
    """The reading that the change's forecast expects now."""
    core = series.core
    level = change.level + change.gain * (cyclic - series.calendar.offset)
    # A context may call for a reading that a series with a fault has never given.
    level = level if series.latest.is_explained else within_range(core, level)
    expected = level + trend_of(change, series)
    return max(expected, 0.0) if core.lowest >= 0 else expected


@inlined
def staleness(change: Row, series: Row) -> float:
    """How much further off the forecast may be now than at the onset."""
    return change.doubt * (series.core.clock - change.onset_clock) + series.calendar.leeway


@inlined
def unseen_curve(change: Row, series: Row) -> float:
    """How far a series that has not shown a whole day may have gone by its daily curve."""
    elapsed = 1.0 * (series.core.clock - change.onset_clock)
    if max(change.onset_clock, elapsed) >= DAY:
        return 0.0
    return change.ordinary * (elapsed / (change.onset_clock + 1)) ** 2


@part
def overshoots(change: Row, series: Row, gap: float, parameters: Row) -> bool:
    """Whether a gap on the far side of the forecast is large enough to be a change of its own."""
    ordinary = change.ordinary + series.calendar.leeway
    return gap > max(tuned.UNDONE * change.peak, parameters.min_ratio * ordinary)


@part
def returning_from(
    following: Following,
    series: Row,
    before: float,
    after: float,
    is_sudden: bool,
    cyclic: float,
    parameters: Row,
) -> int:
    """The row of a followed change that a move from `before` to `after` takes back, or 0.

    Of several, it is the oldest jump or kink that has not recovered, if there is one.
    """
    row, found = series.latest.followed, 0
    while row:
        change = following.rows[row]
        expected = expected_by(change, series, cyclic)
        # A sudden change may be undone in steps. Any other forecast may have drifted far off, and
        # a sudden move towards it is then a fault of its own, unless it lands there.
        must_land = is_sudden and (change["type"] == KINK or change.status == RECOVERED)
        most_left = tuned.UNDONE if must_land else 1.0
        is_nearer = abs(after - expected) < most_left * abs(before - expected)
        # Nor does it undo a gap that the forecast's own slope has made.
        is_nearer &= not must_land or 2 * abs(trend_of(change, series)) < abs(before - expected)
        beyond = expected - after if before > expected else after - expected
        if moves_level(change) and is_nearer and not overshoots(change, series, beyond, parameters):
            if change["type"] != SPIKE and change.status != RECOVERED:
                return row
            found = found or row
        row = change.link
    return found


@part
def verdict_as_news(
    following: Following, series: Row, cyclic: float, parameters: Row, spike: Row
) -> int:
    """WANTED, unless the spike is a RETURN or a recent open spike has ALREADY_TOLD it.

    A spike that is far larger than the recent one is told, once.
    """
    if returning_from(following, series, spike.level, spike.after_level, True, cyclic, parameters):
        return RETURN
    last = series.changes  # The last jump can still end, though it is no longer followed.
    is_published = last.open_kind == JUMP and last.open_index != NO_INDEX
    if is_published and abs(last.open_size + spike["size"]) < tuned.UNDONE * abs(last.open_size):
        return RETURN
    row, recent = series.latest.followed, 0
    while row:
        change = following.rows[row]
        is_recent = change.status == OPEN and change.records < tuned.SAME_SPIKE
        if change["type"] == SPIKE and change.direction == spike.direction and is_recent:
            recent += 1
            if recent > 1 or spike["size"] / change["size"] <= tuned.WORSE:
                return ALREADY_TOLD
        row = change.link
    return WANTED


@part
def follow_new_cycle(following: Following, series: Row, old: float, new: float) -> None:
    """Keep each forecast where it was, though the cycle's value has gone from `old` to `new`."""
    row = series.latest.followed
    while row:
        change = following.rows[row]
        change.level += change.gain * (old - new)
        row = change.link


@part
def follow_scaled_cycle(following: Following, series: Row, factor: float) -> None:
    """Keep each forecast's cycle as it was, though a jump has scaled the series' own."""
    row = series.latest.followed
    while row:
        following.rows[row].gain /= factor
        row = following.rows[row].link
