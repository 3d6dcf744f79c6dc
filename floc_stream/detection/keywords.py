"""Written by scripts/keywords_module.py from `DetectorSettings`, which defines them."""

from collections.abc import Iterable
from datetime import timedelta
from typing import Literal, TypedDict


class DetectorKeywords(TypedDict, total=False):
    timezone: str
    """The zone of times that name none. A season follows it too."""
    method: Literal["adaptive", "classic"]
    """adaptive keeps learning; classic is the paper's Algorithm 1."""
    kinds: str | Iterable[str]
    """The events to give: all, or some of jump, kink, spike, noise, stuck, silent, outlier, limit.
    Warn-before adds limit to the default."""
    limit: float | None
    """A value that the series should not reach, from either side. Jumps and kinks say when it
    would. Only with warn-before does it raise an event."""
    warn_before: float | str | timedelta | None
    """Give the kind limit when the series will probably reach its limit within this time, such as
    7d, or has reached it."""
    warmup: int | None
    """Records fitted before monitoring starts, and again after each change. Default: 200, and then
    adaptive reports a large change sooner."""
    arl: float | None
    """Mean records between false jumps or kinks in plain noise, per series. Default: 1e6, or 1000
    for classic."""
    min_score: float
    """The least score worth an event. 50 is twice what a series ordinarily does, and 75 four
    times."""
    confidence: float
    """How sure of the type to be before publishing. 0 publishes at the alarm."""
    min_jump: float
    """The smallest jump worth an event, in the series' units."""
    min_kink: float
    """The smallest kink worth an event, in units a second."""
    min_change: float | str
    """The smallest change worth an event, relative to the level, such as 5%."""
    direction: Literal["both", "up", "down"]
    """Report only changes in this direction."""
    habits: bool
    """Do not report what a series does all the time. Off scores a change against the noise
    alone."""
    season: float | str | timedelta | None
    """The period of a cycle to remove, such as 90m, or none. Default: a day and a week, where a
    series has them."""
    counter: bool | None
    """Whether the series is a counter, whose rate a second is watched through resets. Default:
    counters are recognised."""
    wraps_at: float | None
    """The series is an angle, a phase or the like, and this is a whole turn, such as 360."""
    jump_bins: int | Iterable[int] | str | None
    """Bin sizes for jumps, or none. Default: 2,6,18,54, or 2,40 for classic."""
    kink_bins: int | Iterable[int] | str | None
    """Bin sizes for kinks, or none. The default is as for jumps."""
    jump_threshold: float | Iterable[float] | str | None
    """For classic: one threshold, or one a bin, in noise units. Else tuned."""
    kink_threshold: float | Iterable[float] | str | None
    """For classic: as the jump threshold, in noise units a record."""
    sigma: float | None
    """For classic: the noise's standard deviation, if it is known."""
    known_level: float | None
    """For classic: the known pre-change line's value at the first record."""
    known_slope: float | None
    """For classic: that line's slope, in units a record. 0 by default."""
