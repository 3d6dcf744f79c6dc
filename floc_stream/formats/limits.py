"""The bounds on one record. They are far above real use, and keep any record from doing harm."""

import re
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from floc_stream.errors import InputError
from floc_stream.formats.records import Decoded, Decoder, Records, Rejected
from floc_stream.formats.spans import Spans

MAX_RECORD_BYTES = 8 << 20
MAX_KEY_BYTES = 4096
MAX_NESTING = 200
LONG_KEY = f"the series' name is longer than {MAX_KEY_BYTES:,} bytes"

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Limited:
    """Wraps a decoder, to reject oversized records unread, and those with too long a name."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder

    def decode(self, records: Records) -> Decoded:
        if longest(records.values) <= MAX_RECORD_BYTES:
            return _without_long_keys(self._decoder.decode(records), records)
        sizes = np.array([len(value or b"") for value in records.values])
        rows = np.flatnonzero(sizes <= MAX_RECORD_BYTES).tolist()
        decoded = self.decode(records.select(rows))
        rejected = [Rejected(rows[each.row], each.reason) for each in decoded.rejected]
        rejected += [
            Rejected(row, f"the record has {sizes[row]:,} bytes; the limit is {MAX_RECORD_BYTES:,}")
            for row in np.flatnonzero(sizes > MAX_RECORD_BYTES).tolist()
        ]
        return Decoded(decoded.observations, sorted(rejected))


def longest(values: Sequence[bytes | None]) -> int:
    if isinstance(values, Spans):
        return int(values.lengths.max(initial=0))
    return max(map(len, filter(None, values)), default=0)


def is_too_deep(document: bytes) -> bool:
    """True if the JSON is nested more than MAX_NESTING levels deep.

    A parser's own limit depends on the stack, which varies, and a replay must give the same result.
    """
    if len(document) <= MAX_NESTING or document.count(b"[") + document.count(b"{") <= MAX_NESTING:
        return False
    outside_text = b"".join(_ESCAPE.sub(b"", document).split(b'"')[::2])
    steps = (
        1 if bracket in b"[{" else -1 for bracket in outside_text.translate(None, _NOT_BRACKETS)
    )
    return any(depth > MAX_NESTING for depth in accumulate(steps))


def check_nesting(document: bytes) -> None:
    if is_too_deep(document):
        raise InputError(f"the JSON is nested more than {MAX_NESTING} levels deep")


def _without_long_keys(decoded: Decoded, records: Records) -> Decoded:
    observations = decoded.observations
    if longest(observations.keys) <= MAX_KEY_BYTES:
        return decoded
    assert observations.offsets is not None
    is_long = np.array([len(key) > MAX_KEY_BYTES for key in observations.keys])
    offsets = np.unique(observations.offsets[is_long[observations.series]])
    rejected = [
        Rejected(row, LONG_KEY) for row in np.searchsorted(records.offsets, offsets).tolist()
    ]
    kept = observations[~np.isin(observations.offsets, offsets)].without_unused_keys()
    return Decoded(kept, sorted(decoded.rejected + rejected))
