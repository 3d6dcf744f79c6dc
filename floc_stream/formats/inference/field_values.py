"""What a field's values hint about its use."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from floc_stream.errors import InputError
from floc_stream.formats.documents import to_value
from floc_stream.formats.times import to_microseconds

NEARLY_ALL = 0.9
_YEARS_2000_TO_2100 = range(946_684_800 * 10**6, 4_102_444_800 * 10**6)


def mostly(convert: Callable[[Any], object], values: list[object]) -> bool:
    """True if `convert` accepts nearly all of up to 50 evenly spaced values."""
    subsample = values[:: len(values) // 50 + 1]
    converted = 0
    for value in subsample:
        with suppress(InputError):
            convert(value)
            converted += 1
    return converted >= NEARLY_ALL * len(subsample)


def is_finite(value: object) -> bool:
    with suppress(InputError):
        return math.isfinite(to_value(value))
    return False


def recent_time(value: object) -> None:
    """Raises InputError unless the value is a time in the years 2000 to 2099."""
    if to_microseconds(value) not in _YEARS_2000_TO_2100:
        raise InputError("not a recent time")
