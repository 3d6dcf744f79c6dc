"""Signs that a series needs a setting which it does not have: --counter or --season."""

from dataclasses import dataclass

import numpy as np

from floc_stream.detection.settings import DetectorSettings
from floc_stream.report.envelopes import Envelope

_LEAST_BUCKETS = 48
_LEAST_CYCLES = 4
_PEAK = 25.0  # A cycle's power over that of the frequencies beside it.
_PADDING = 8
_UNITS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}
_USUAL_PERIODS = [
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 20, 30)),
    *(3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
]


@dataclass(frozen=True)
class Hint:
    finding: str
    flag: str
    advice: str


def hint(envelope: Envelope, moves: np.void, settings: DetectorSettings) -> Hint | None:
    method = "--method adaptive " if settings.method == "classic" else ""
    if not settings.counter and _is_counter(envelope, moves):
        return Hint("Looks like a counter", f"{method}--counter", "to watch its rate instead.")
    if settings.season is None and (period := _period(envelope)):
        spacing = np.nanmedian(np.diff(envelope["start"])) / envelope.width
        records = 2 * period / spacing if spacing > 0 else 0
        warmup = f", with --warmup {records:.0f} (two periods)" if records > settings.warmup else ""
        flag = f"{method}--season {duration_text(period)}"
        return Hint("Looks seasonal", flag, f"so that the cycle is not taken for changes{warmup}.")
    return None


def duration_text(seconds: float) -> str:
    for unit, size in _UNITS.items():
        if seconds % size == 0:
            return f"{seconds // size:.0f}{unit}"
    return f"{seconds:g}s"


def _is_counter(envelope: Envelope, moves: np.void) -> bool:
    """It rises often and falls only to start again, and is not just a line steeper than its noise.

    Noise around a line makes each rise undo the last, a correlation of -0.5. Counts add up.
    """
    if len(envelope) < _LEAST_BUCKETS or envelope["low"].min() < 0:
        return False
    if moves["falls"] or moves["rises"] < 20 * (1 + moves["resets"]):
        return False
    if moves["resets"] > 1:
        return True
    rises = np.diff(envelope["high"][:-1])
    if _is_rounded_line(rises):
        return False
    blocks = rises[: len(rises) // 16 * 16].reshape(-1, 16)
    wobble = (blocks - np.median(blocks, axis=1, keepdims=True)).ravel()
    usual = np.quantile(np.abs(wobble), 0.98)
    if usual <= 1e-12 * envelope["high"].max():
        return False
    wobble = wobble.clip(-usual, usual) / usual
    wobble -= wobble.mean()
    return bool(wobble[1:] @ wobble[:-1] > -0.25 * (wobble @ wobble))


def _is_rounded_line(rises: np.ndarray) -> bool:
    """It rises by one of two amounts, and keeps within their difference of a straight line."""
    spread = np.ptp(rises)
    is_extreme = np.minimum(rises - rises.min(), rises.max() - rises) <= 1e-6 * spread
    return bool(is_extreme.all() and np.ptp((rises - rises.mean()).cumsum()) <= 2 * spread)


def _period(envelope: Envelope) -> float | None:
    """A sharp line in the spectrum. Steps, trends and wandering noise have smooth ones."""
    times, means = (envelope["start"] + envelope["end"]) / 2, envelope.ratio("total", "count")
    known = np.isfinite(times + means)
    times, means = times[known], means[known]
    if len(times) < _LEAST_BUCKETS or times[-1] <= times[0] or (np.diff(times) < 0).any():
        return None
    count, span = len(times), times[-1] - times[0]
    values = np.interp(np.linspace(times[0], times[-1], count), times, means)
    places = np.linspace(-0.5, 0.5, count)
    trend = places @ values / (places @ places)
    window = np.hanning(count)
    rest = (values - values.mean() - trend * places) * window
    swing = 4 * np.abs(np.fft.rfft(rest, _PADDING * (count - 1))) / window.sum()

    is_top = (swing[1:-1] > swing[:-2]) & (swing[1:-1] >= swing[2:])
    tops = np.flatnonzero(is_top) + 1
    tops = tops[(tops >= (_LEAST_CYCLES - 0.25) * _PADDING) & (tops < len(swing) * 0.8)]
    # A staircase repeats too, but swings less than it climbs. So does a line's rounding.
    least = np.maximum(abs(trend) * _PADDING / tops, 0.1 * np.std(values - trend * places))
    tops = tops[swing[tops] > least + 1e-12 * np.abs(values).max()]
    strongest = tops[np.argsort(-swing[tops])[:8]].tolist()
    best = next((top for top in strongest if _stands_out(swing, top)), None)
    if best is None:
        return None
    # The strongest line may be an overtone: a day is one of a week, and a daily spike has many.
    lower = tops[(tops <= best) & (swing[tops] > 0.2 * swing[best])].tolist()
    base = next(top for top in lower if _divides(top, best) and _stands_out(swing, top))
    overtone = round(best / base)
    left, middle, right = np.log(swing[best - 1 : best + 2] + 1e-300)
    cycles = (best + (left - right) / (2 * (left - 2 * middle + right))) / _PADDING / overtone
    usual = min(_USUAL_PERIODS, key=lambda period: abs(span / period - cycles))
    return usual if abs(span / usual - cycles) < 0.2 else float(f"{span / cycles:.4g}")


def _stands_out(swing: np.ndarray, top: int) -> bool:
    gap, reach = 2 * _PADDING, 14 * _PADDING  # The window itself spreads a line over `gap`.
    sides = swing[max(top - reach, 0) : top - gap], swing[top + gap : top + reach]
    # So few frequencies can all be weak by chance, which a wide stretch cannot.
    wide = swing[max(top - 6 * reach, 0) : top + 6 * reach]
    if not all(map(len, sides)) or swing[top] ** 2 <= 1.5 * _PEAK * np.median(wide) ** 2:
        return False
    return all(swing[top] ** 2 > _PEAK * np.median(side) ** 2 for side in sides)


def _divides(low: int, high: int) -> bool:
    return abs(high / round(high / low) - low) <= 0.25 * _PADDING
