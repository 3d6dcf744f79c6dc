"""SenML packs in JSON (RFC 8428)."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import Any

from floc_stream.engine.naming import series_key
from floc_stream.engine.observations import EARLIEST_TIME, LATEST_TIME
from floc_stream.errors import InputError
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.metrics.reader import Choice, member, objects
from floc_stream.formats.records import Decoded, Headers, Records
from floc_stream.formats.rows import Reading, bounded, decode_rows, merged
from floc_stream.formats.settings import FormatSettings
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import quoted, to_number, to_state

_FIRST_ABSOLUTE_TIME = 2**28
_BASES = frozenset({"bn", "bt", "bu", "bv", "bs", "bver"})
_VALUES = frozenset({"v", "vs", "vb", "vd", "s", "sv", "ov", "vlo"})  # The last three: LwM2M.
# The labels of an entry's values, each with the tags of its series.
_NUMBERS: list[tuple[str, dict[str, str]]] = [("v", {}), ("s", {"field": "sum"})]
_WORDS: list[tuple[str, dict[str, str]]] = [("vs", {}), ("vb", {}), ("sv", {})]
_VERSIONS = (*range(1, 11), 26)  # 26 only adds units (RFC 9100).


class SenmlDecoder:
    def __init__(self, settings: FormatSettings) -> None:
        self._choice = Choice(settings)
        self._labels = _NUMBERS + _WORDS * bool(settings.context.worded)

    def decode(self, records: Records) -> Decoded:
        """A pack's "now" is its Kafka record's time, so that a replay gives the same times."""
        stamps = records.timestamps.tolist()
        parts = [
            decode_rows(records, rows, partial(self._read_pack, milliseconds * 1000))
            for milliseconds, rows in groupby(range(len(records)), stamps.__getitem__)
        ]
        return merged(parts) if parts else decode_rows(records, (), partial(self._read_pack, 0))

    def _read_pack(self, now: int, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        readings = bounded(self._resolve(now, key, value))
        # A pack may be in any order, and an older reading after a newer one would count as late.
        return sorted(readings, key=lambda reading: reading.time or 0)

    def _resolve(self, now: int, key: bytes, value: bytes) -> Iterator[Reading]:
        """Yields a pack's readings, with the base name, time, unit and value applied to each."""
        bases: dict[str, Any] = {}
        entries = _entries(parse_json(value))
        if entries and all(_VALUES.isdisjoint(entry) for entry in entries):
            raise InputError(
                f"no SenML value among {quoted([n for each in entries for n in each])}"
            )
        for entry in entries:
            _check(entry)
            bases |= {label: entry[label] for label in _BASES & entry.keys()}
            for label, tags in self._labels:
                if label not in entry:
                    continue
                own_name = member(entry, "n", str, "")
                name = member(bases, "bn", str, "") + own_name
                is_wanted = self._choice.wants(own_name, name)
                if not (is_wanted or self._choice.context.fields):
                    continue
                # One name may carry several quantities, told apart by their units alone.
                unit = member(entry, "u", str, "") or member(bases, "bu", str, "")
                name = name or key.decode(errors="surrogateescape")
                series = series_key(name, {**tags, "unit": unit})
                if label in ("v", "s") and (is_wanted or self._choice.is_context(series)):
                    number = _number(bases, f"b{label}") + _number(entry, label)
                elif self._choice.holds_words(series):
                    number = to_state(entry[label])
                else:
                    continue
                time = self._resolve_time(now, _number(bases, "bt") + _number(entry, "t"))
                yield Reading(series, time, number)

    def _resolve_time(self, now: int, time: float) -> int:
        if not math.isfinite(time) or time >= _FIRST_ABSOLUTE_TIME:
            return self._choice.to_time(time)
        resolved = now + to_microseconds(time, unit=self._choice.unit or "s")
        if now < 0 or not EARLIEST_TIME <= resolved <= LATEST_TIME:
            raise InputError("the time is relative, and the Kafka record has no usable timestamp")
        return resolved


def _entries(pack: object) -> list[dict[str, Any]]:
    """A pack's entries, in the form of RFC 8428.

    LwM2M follows a draft, in which the base fields stand beside a list "e", and "bv" is a boolean.
    """
    if not (isinstance(pack, dict) and "e" in pack):
        return objects(pack)
    bases = {label: pack[label] for label in ("bn", "bt", "bu") if label in pack}
    entries = objects(member(pack, "e", list))
    return [bases | {"vb" if n == "bv" else n: v for n, v in entry.items()} for entry in entries]


def _check(entry: dict[str, Any]) -> None:
    # An entry may hold only base fields. Any other without a value must use an unknown label.
    if _VALUES.isdisjoint(entry) and (not entry or entry.keys() - _BASES):
        raise InputError(f"no SenML value among {quoted(list(entry))}")
    if entry.get("bver", 10) not in _VERSIONS:
        raise InputError(f"SenML version {quoted(entry['bver'])} is not known")
    for label in entry:
        if label.endswith("_"):
            raise InputError(f"the SenML label {quoted(label)} must be understood, and is not")


def _number(entry: dict[str, Any], label: str) -> float:
    try:
        return to_number(entry.get(label, 0))
    except InputError as error:
        raise InputError(f"field {quoted(label)}: {error}") from None
