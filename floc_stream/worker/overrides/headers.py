"""aiokafka gives up on a whole batch if one header's name is not UTF-8, which brokers accept."""

import struct
from functools import partial
from typing import Any

from aiokafka.record.default_records import _DefaultRecordBatchPy
from aiokafka.record.util import decode_varint_py

_PREFIX = struct.Struct(">qi")


class _Lenient(bytearray):
    """Bytes whose slices decode invalid UTF-8 as backslash escapes, instead of raising."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _Lenient(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "") -> str:
        return super().decode(encoding, "backslashreplace")


def read_leniently(data: bytes, base_offset: int) -> list[Any]:
    """The records of the batch in `data` that starts at `base_offset`."""
    position = 0
    while (prefix := _PREFIX.unpack_from(data, position))[0] != base_offset:
        position += _PREFIX.size + prefix[1]
    batch: Any = iter(_DefaultRecordBatchPy(data[position : position + _PREFIX.size + prefix[1]]))
    batch._buffer = _Lenient(batch._buffer)
    # The compiled decoder of varints does not check its bounds.
    batch._read_msg = partial(batch._read_msg, decode_varint_py)
    return list(batch)
