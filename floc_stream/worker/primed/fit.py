"""Whether a primed state suits a worker's settings, and whether it beats a state that is there."""

from datetime import datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.pool import Pool
from floc_stream.engine.state import headers_of
from floc_stream.engine.table import StateTable
from floc_stream.settings import flag

_SETTINGS_VERSION = 1
_WINTER_AND_SUMMER = (datetime(2026, 1, 15), datetime(2026, 7, 15))


class Origin(NamedTuple):
    """What a state was learnt under."""

    shape: int
    settings: bytes
    """The detector settings that differ from the defaults, as JSON. Empty in earlier releases."""


class Fit(NamedTuple):
    is_usable: bool
    differences: str
    """The settings that differ, in words; empty if none does."""


def origins_of(table: StateTable, keys: list[bytes]) -> list[Origin | None]:
    """What each series learns under in this table; None for one that is ignored."""
    origins = {number: origin_of(pool) for number, pool in table.pools.items()}
    return list(map(origins.get, table.pools_of(keys).tolist()))


def origin_of(pool: Pool) -> Origin:
    given = pool.settings.model_dump(mode="json", exclude_defaults=True)
    return Origin(pool.shape, msgspec.json.encode({"version": _SETTINGS_VERSION, **given}))


@lru_cache(maxsize=256)
def fit_of(primed: Origin, needed: Origin) -> Fit:
    """Other sections or another time of day make a state wrong. Other settings only weaken it."""
    defaults = DetectorSettings.parse({}).model_dump(mode="json")
    own, theirs = (
        defaults | msgspec.json.decode(text)
        for text in (needed.settings, primed.settings or needed.settings)
    )
    names = [name for name in defaults if theirs[name] != own[name]]
    has_cycles = own["method"] == "adaptive" and own["season"] != "none"
    if "timezone" in names and not (has_cycles and _clocks_differ(own, theirs)):
        names.remove("timezone")
    words = [f"{flag(name)} {_shown(theirs[name])} (not {_shown(own[name])})" for name in names]
    if primed.shape != needed.shape and not words:
        words = ["another method, bins, season, counter or context"]
    return Fit(primed.shape == needed.shape and "timezone" not in names, " and ".join(words))


def learnt_span_of(state: bytes, shape: int) -> float:
    """About how much time a state has learnt from; 0 if its shape makes it start anew."""
    (header,) = headers_of([state])
    return float(header["count"] * header["interval"]) if header["shape"] == shape else 0.0


def _clocks_differ(*settings: dict[str, str]) -> bool:
    zones = (ZoneInfo(each["timezone"]) for each in settings)
    return len({tuple(map(zone.utcoffset, _WINTER_AND_SUMMER)) for zone in zones}) > 1


def _shown(value: object) -> str:
    return "unset" if value is None else str(value)
