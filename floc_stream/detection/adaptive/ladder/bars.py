"""How far a series must depart on a rung before that is news, and whether it is restless there."""

import math
from typing import NamedTuple

from floc_stream.compiled import Row, inlined, part
from floc_stream.detection.adaptive.ladder.habits import precedent_of
from floc_stream.detection.adaptive.ladder.state import FIRST_MEAN, RUNGS, WIDTHS
from floc_stream.detection.adaptive.numeric import wide

KNOWN_AGE = 4  # Bins, before a rung's spread says anything.

_WHITE = tuple(1 / math.sqrt(width) for width in WIDTHS)
OVER_PRECEDENT = 1.55  # A series' next ordinary episode often beats its past ones, but not twice.
_NARROW = 1.5  # Records. Narrow bins are many and have heavy tails, so their bars are higher.
_IF_MEDIANS = 1.2  # Their spread learns little from bins that climb, and so runs low.
_IF_WHITE = 0.8  # Three means of white noise in a row pass even this bar once in a million.
# What white noise seldom passes on each rung, in standard errors of a mean: the spread of one bin,
# and the precedent of three. Medians scatter more than means.
_WIDE_SPREADS = (1.35, 1.6, 1.85, 1.25, 1.25, 1.3)
_WIDE_EPISODES = (4.4, 4.4, 4.4, 3.0, 3.0, 3.0)
_MOST_CORRELATION = 0.5  # On real series, more than this is wander that passes for correlation.


class Scrutiny(NamedTuple):
    """What the bars depend on besides the rungs."""

    sigma: float
    """The noise from record to record."""
    correlation: float
    resolution: float
    """Of a coarse sensor; 0 for others."""
    flickers: bool
    """Its steps are frequent enough to move a wide median."""
    caution: float
    """Raises every bar, for the errors of a cycle that has been taken out."""
    floor: float
    """How far one day ordinarily lies from the next."""


@inlined
def least_spread(ladder: Row, height: int, value: float, scrutiny: Scrutiny) -> float:
    """What white noise would give, and never less than the rounding of 32-bit floats."""
    white = scrutiny.sigma * _WHITE[height]
    if scrutiny.resolution:
        # A coarse sensor's median moves by whole steps. Rare steps are spikes, and not its grid.
        steps = 0.35 if scrutiny.flickers or height < FIRST_MEAN - 1 else 0.06
        if height >= FIRST_MEAN:
            # A mean that lies between two readings comes from records that scatter over both.
            between = ladder.rungs[height].level / scrutiny.resolution % 1
            steps = max(math.sqrt(between * (1 - between)) * _WHITE[height], 1 / WIDTHS[height])
        white = max(white, scrutiny.resolution * steps)
    return white + 2e-6 * abs(value) + 1e-15 * abs(ladder.origin) + 1e-36


@part
def spread_of(ladder: Row, height: int, scrutiny: Scrutiny) -> float:
    rung = ladder.rungs[height]
    largest = max(abs(wide(rung.values[2])), abs(wide(rung.level)))
    return max(wide(rung.spread), least_spread(ladder, height, largest, scrutiny))


@part
def bar_of(ladder: Row, height: int, scrutiny: Scrutiny, parameters: Row) -> float:
    """The lasting departure that would be news on this rung."""
    rung, spread = ladder.rungs[height], spread_of(ladder, height, scrutiny)
    if height > FIRST_MEAN:
        # A duty cycle can cancel out in a few wide bins by luck.
        spread = max(spread, 0.85 * ladder.rungs[height - 1].spread / math.sqrt(3))
    bar = parameters.spreads * spread * (_IF_MEDIANS if height < FIRST_MEAN else 1.0)
    if height >= FIRST_MEAN and spread < 1.5 * least_spread(ladder, height, 0.0, scrutiny):
        bar *= _IF_WHITE
    if parameters.habits:
        bar = max(bar, OVER_PRECEDENT * precedent_of(rung), scrutiny.floor)
    youth = 1 + 1 / max(rung.age, 0.1)
    return max(bar * youth * (1 + _NARROW / WIDTHS[height]) * scrutiny.caution, wide(ladder.recent))


@part
def restless_from(ladder: Row, scrutiny: Scrutiny) -> int:
    """The lowest rung on which the series wanders, bursts or switches; RUNGS if there is none."""
    correlation = min(scrutiny.correlation, _MOST_CORRELATION)
    for height in range(RUNGS):
        rung = ladder.rungs[height]
        least = least_spread(ladder, height, wide(rung.level), scrutiny)
        of_bin = max(_sigma_of_mean(scrutiny.sigma, correlation, 1.0 * WIDTHS[height]), least)
        of_three = max(_sigma_of_mean(scrutiny.sigma, correlation, 3.0 * WIDTHS[height]), least / 2)
        allowed = _WIDE_SPREADS[height] * (1 + 4 / max(rung.age, 1)) * of_bin
        is_wide = rung.age >= KNOWN_AGE and rung.spread > allowed
        if is_wide or precedent_of(rung) > _WIDE_EPISODES[height] * of_three:
            return height
    return RUNGS


@part
def _sigma_of_mean(sigma: float, correlation: float, records: float) -> float:
    """For AR(1) noise. `sigma` is that of the part which the previous record does not predict."""
    reach = (1 - correlation**records) / (1 - correlation) / records
    ratio = (1 + correlation - 2 * correlation * reach) / ((1 - correlation) * records)
    return sigma * math.sqrt(ratio / (1 - correlation * correlation))
