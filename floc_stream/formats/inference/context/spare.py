"""Giving a sample the spare fields of records: those, such as words, that make no series."""

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.formats.inference.context.sample import MOST_SPARE_FIELDS, Sample, never_failing
from floc_stream.formats.json.envelopes import contents
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.paths import find, leaves
from floc_stream.formats.records import Decoded, Decoder, Records
from floc_stream.formats.settings import (
    DEFAULT_VALUE_FIELD,
    FieldSettings,
    FormatSettings,
)

_CACHED_KEYS = 1 << 17
_FIRST = 50  # If so many of a batch's records have no spare field, the others are not read.
_INFLUX_WORD = re.compile(
    rb'=(?:"([^"\\\n]*)"|(?i:(true|t)|false|f))(?=(?:,[^ =]+=[^ ]+)*(?: \d+)?\r?$)', re.MULTILINE
)


class SamplingDecoder:
    """Wraps a decoder of JSON or of line protocol, and gives the same results."""

    def __init__(self, decoder: Decoder, settings: FormatSettings, sample: Sample) -> None:
        self._decoder, self._settings, self._sample = decoder, settings, sample
        self._series_of = lru_cache(_CACHED_KEYS)(settings.naming.own)

    def decode(self, records: Records) -> Decoded:
        decoded = self._decoder.decode(records)
        with never_failing():
            found = decoded.observations
            assert found.offsets is not None
            starts = np.flatnonzero(np.diff(found.offsets, prepend=-1))
            firsts = self._named(found[starts])
            rows = records.offsets.searchsorted(found.offsets[starts])
            if self._settings.format == "influx":
                self._add_influx(records, found, firsts, rows)
            else:
                add_documents(
                    self._sample,
                    self._settings,
                    firsts,
                    lambda n: parse_json(records.values[rows[n]] or b"0"),
                )
        return decoded

    def _add_influx(
        self, records: Records, known: Observations, firsts: Observations, rows: np.ndarray
    ) -> None:
        """Writes each word as its number, and decodes the records again."""
        if not any(
            _INFLUX_WORD.search(records.values[n] or b"") for n in range(min(len(records), _FIRST))
        ):
            return
        is_wanted = np.ones(len(records), bool)  # A record of words alone has no time yet.
        is_wanted[np.delete(rows, self._sample.rows_to_parse(firsts))] = False
        chosen = records.select(np.flatnonzero(is_wanted).tolist())
        values = [_INFLUX_WORD.sub(self._as_number, value or b"") for value in chosen.values]
        found = self._decoder.decode(replace(chosen, values=values)).observations
        watched = set(known.keys)
        is_spare = np.array([key not in watched for key in found.keys], bool)
        self._sample.add(self._named(found[is_spare[found.series]]))

    def _named(self, found: Observations) -> Observations:
        """A file's reader labels its keys only later, so the sample could not read their tags."""
        found = found.without_unused_keys()
        if self._settings.format == "json":
            return found
        return replace(found, keys=list(map(self._series_of, found.keys)))

    def _as_number(self, word: re.Match[bytes]) -> bytes:
        if word[1] is None:
            return b"=1" if word[2] else b"=0"
        return b"=%r" % self._sample.value_of(word[1].decode(errors="replace"))


@never_failing()
def add_documents(
    sample: Sample, settings: FieldSettings, firsts: Observations, document: Callable[[int], object]
) -> None:
    """`firsts` has an observation of each record, and `document` parses a record by its number."""
    taken = {*settings.key_field, *(settings.value_field or [DEFAULT_VALUE_FIELD])}
    taken |= {settings.time_path, *settings.context.fields}
    is_telegraf = isinstance(settings, FormatSettings) and settings.format == "telegraf"

    def body_of(row: int) -> object:
        """None for a record of several bodies, which may be several units'."""
        try:
            [content] = contents(document(row), ())
        except (InputError, ValueError):
            return None
        return find(content.body, "fields") if is_telegraf else content.body

    texts = defaultdict(set)
    for row in range(min(len(firsts), _FIRST)):
        for name, value in leaves(body_of(row)):
            if name not in taken and not (is_telegraf and type(value) in (int, float)):
                texts[name].add(str(value))
    # A field that differs in every record is a reading, a time or an id, or else names its unit.
    names = sorted((n for n in texts if len(texts[n]) < _FIRST), key=lambda n: len(texts[n]))
    if not names:
        return
    rows = sample.rows_to_parse(firsts)
    chosen, bodies = firsts[rows].without_unused_keys(), list(map(body_of, rows.tolist()))
    for name in names[:MOST_SPARE_FIELDS]:
        values = [_reading(sample, find(body, name)) for body in bodies]
        sample.add(replace(chosen, values=np.array(values, float)), name)


def _reading(sample: Sample, value: object) -> float:
    if isinstance(value, str):
        return sample.value_of(value)
    return value if isinstance(value, int | float) else math.nan
