"""Times as producers write them, to microseconds since the epoch."""

import math
import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from numbers import Integral, Real

import msgspec
import numpy as np

from floc_stream.engine.events import EPOCH
from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.errors import InputError
from floc_stream.formats.values import quoted

NO_TIME = np.iinfo(np.int64).min
"""In an array of times, stands for one that is missing or that `to_microseconds` must judge."""

# For each --time-unit: an epoch time below the first bound is in s, below the second in ms, below
# the third in us, and otherwise in ns. The bound of an explicit unit lies past the year 9999, but
# is too low to overflow an int64.
_UNIT_BOUNDS = {
    None: (10**11, 10**14, 10**17),
    "s": (10**12, 0, 0),
    "ms": (0, 10**15, 0),
    "us": (0, 0, 10**18),
    "ns": (0, 0, 0),
}
_MICROSECONDS_IN_UNIT = (10**6, 10**3, 1)
_MICROSECOND = timedelta(microseconds=1)
_INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
_DECIMAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def to_microseconds(value: object, zone: tzinfo = UTC, unit: str | None = None) -> int:
    """Read RFC 3339 text, a date, a datetime, or an epoch time in `unit` (else inferred by size).

    A time that names no zone is in `zone`. Anything else is an InputError.
    """
    moment = _from_text(value.strip()) if isinstance(value, str) else value
    if isinstance(moment, Decimal):
        moment = _from_text(str(moment))
    if isinstance(moment, np.datetime64):
        moment = moment.astype("datetime64[us]").item() if not np.isnat(moment) else None
    if isinstance(moment, date) and moment == moment:  # pandas' NaT differs from itself.
        microseconds = _from_date(moment, zone)
    elif isinstance(moment, Integral) and not isinstance(moment, bool):
        microseconds = _from_epoch(int(moment), unit)
    elif isinstance(moment, Real) and not isinstance(moment, bool) and math.isfinite(moment):
        microseconds = _from_epoch(float(moment), unit)
    else:
        raise InputError(f"{quoted(value)} is not an RFC 3339 or epoch time")
    if not EARLIEST_TIME <= microseconds <= LATEST_TIME:
        raise InputError(f"{quoted(value)} is outside the years 1 to 9999")
    return microseconds


def epochs_to_microseconds(epochs: np.ndarray, unit: str | None = None) -> np.ndarray:
    """`to_microseconds` for int64 or float64 epoch times."""
    is_float = epochs.dtype.kind == "f"
    with np.errstate(invalid="ignore", over="ignore"):
        in_unit = [(-bound < epochs) & (epochs < bound) for bound in _UNIT_BOUNDS[unit]]
        scaled = [epochs * factor for factor in _MICROSECONDS_IN_UNIT]
        times = np.select(in_unit, scaled, epochs / 1000 if is_float else epochs // 1000)
        # The upper bound is exclusive because a float64 cannot hold LATEST_TIME.
        usable = (times >= EARLIEST_TIME) & (times < LATEST_TIME + 1)
        if unit not in (None, "ns"):
            usable &= np.any(in_unit, axis=0)
        return np.where(usable, (np.rint(times) if is_float else times).astype(np.int64), NO_TIME)


def _from_text(text: str) -> datetime | float | None:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    try:
        return msgspec.convert(text, datetime)
    except ValueError:
        pass
    try:
        return datetime.fromisoformat(text)  # Dates, and times without seconds.
    except ValueError:
        return None


def _from_date(moment: date, zone: tzinfo) -> int:
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.utcoffset() is None:
        moment = datetime.combine(moment.date(), moment.time(), zone)
    return (moment - EPOCH) // _MICROSECOND


def _from_epoch(epoch: float, unit: str | None) -> int:
    for bound, factor in zip(_UNIT_BOUNDS[unit], _MICROSECONDS_IN_UNIT, strict=True):
        if abs(epoch) < bound:
            return round(epoch * factor)
    if unit not in (None, "ns"):
        return LATEST_TIME + 1
    return epoch // 1000 if isinstance(epoch, int) else round(epoch / 1000)
