"""aiokafka knows snappy's framing only by one exact header.

Older Redpanda wrote the header's two version numbers little-endian. Its first eight bytes are
enough to tell it by.
"""

from typing import Any

import aiokafka.codec

_MAGIC = b"\x82SNAPPY\0"


def _is_framed(payload: Any) -> bool:
    return len(payload) > 16 and bytes(payload[:8]) == _MAGIC


def accept_any_snappy_framing() -> None:
    aiokafka.codec._detect_xerial_stream = _is_framed
