"""Helpers for the decoders' fast paths, which work on whole columns of a batch."""

import numpy as np

from floc_stream.engine.observations import LATEST_TIME, Observations
from floc_stream.formats.json.connect import plain_key
from floc_stream.formats.records import Decoded, Records
from floc_stream.formats.spans import Spans
from floc_stream.formats.times import NO_TIME

# The bytes with which a JSON object may start. 0xEF begins a byte-order mark.
_OPENS_JSON = np.isin(np.arange(256), list(b"{ \t\r\n\xef"))


def kafka_times(milliseconds: np.ndarray) -> np.ndarray:
    """The records' own timestamps as event times; NO_TIME where they are of no use."""
    usable = (milliseconds >= 0) & (milliseconds <= LATEST_TIME // 1000)
    return np.where(usable, milliseconds * 1000, NO_TIME)


def series_of_keys(records: Records) -> Spans:
    """The series' name that each record's key gives: the topic's name if the key is null."""
    keys = Spans.of(records.keys)
    if keys.lengths.min(initial=0) >= 0 and not _OPENS_JSON[keys.first_bytes()].any():
        return keys
    distinct, indexes = keys.distinct()
    names = [records.topic.encode() if key is None else plain_key(key) for key in distinct]
    return Spans.of(names).take(indexes)


def merged(parts: list[Decoded]) -> Decoded:
    """Joins the decoded parts of one batch, in the records' order."""
    rejected = sorted(each for part in parts for each in part.rejected)
    found = [part.observations for part in parts if len(part.observations)]
    if len(found) <= 1:
        return Decoded(found[0] if found else parts[0].observations, rejected)
    starts = np.cumsum([0, *(len(each.keys) for each in found)])
    offsets = np.concatenate([each.offsets for each in found if each.offsets is not None])
    whole = Observations(
        [key for each in found for key in each.keys],
        np.concatenate([each.series + start for each, start in zip(found, starts, strict=False)]),
        np.concatenate([each.times for each in found]),
        np.concatenate([each.values for each in found]),
        offsets,
    )
    return Decoded(whole[np.argsort(offsets, kind="stable")], rejected)
