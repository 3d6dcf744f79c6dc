"""What a field's name and values hint about its use."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from floc_stream.errors import InputError
from floc_stream.formats.documents import to_value
from floc_stream.formats.settings import (
    HEADER_PREFIX,
)
from floc_stream.formats.times import to_microseconds

NEARLY_ALL = 0.9
_YEARS_2000_TO_2100 = range(946_684_800 * 10**6, 4_102_444_800 * 10**6)

# The words in a field's name that hint at its use.
TIME = {"timestamp", "time", "ts", "t", "datetime", "date", "at", "epoch", "updated", "when"}
SOURCE = {"sensor", "device", "host", "hostname", "machine", "asset", "station", "meter", "node"}
SOURCE |= {"series", "metric", "name", "tag", "topic", "channel", "site", "subject", "source"}
SOURCE |= {"measurement", "instance", "location", "room", "symbol", "probe", "entity", "plant"}
ID = {"id", "key", "serial", "uuid", "mac", "eui"}
BOOKKEEPING = {"seq", "sequence", "offset", "version", "index", "partition"}
ONE_OFF = {"event", "message", "msg", "trace", "span", "request", "correlation", "reading"}


def words(path: str) -> set[str]:
    """Of the path's last name, or its last two where that alone says little: device.id."""
    names = path.removeprefix(HEADER_PREFIX).split(".")
    last = ".".join(names[-2:]) if names[-1].lower() in ID else names[-1]
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", last)} or {last}


def mostly(convert: Callable[[Any], object], values: list[object]) -> bool:
    spread = values[:: len(values) // 50 + 1]
    converted = 0
    for value in spread:
        with suppress(InputError):
            convert(value)
            converted += 1
    return converted >= NEARLY_ALL * len(spread)


def is_finite(value: object) -> bool:
    with suppress(InputError):
        return math.isfinite(to_value(value))
    return False


def recent_time(value: object) -> None:
    if to_microseconds(value) not in _YEARS_2000_TO_2100:
        raise InputError("not a recent time")
