"""A series' name, from fields, the Kafka key and headers."""

from collections.abc import Callable

from floc_stream.errors import InputError
from floc_stream.formats.limits import LONG_KEY, MAX_KEY_BYTES
from floc_stream.formats.records import Headers
from floc_stream.formats.settings import HEADER_PREFIX, KAFKA_KEY
from floc_stream.formats.values import header, quoted


def identity(
    names: tuple[str, ...], key: bytes, headers: Headers, field: Callable[[str], bytes]
) -> bytes:
    """The parts that --key-field names, with slashes between; the Kafka key if it names none."""
    series = b"/".join([_part(name, key, headers, field) for name in names]) if names else key
    # This is checked early, before the name is copied for each item of an array.
    if len(series) > MAX_KEY_BYTES:
        raise InputError(LONG_KEY)
    return series


def _part(name: str, key: bytes, headers: Headers, field: Callable[[str], bytes]) -> bytes:
    if name == KAFKA_KEY:
        return key
    if not name.startswith(HEADER_PREFIX):
        return field(name)
    name = name.removeprefix(HEADER_PREFIX)
    if (content := header(headers, name)) is None:
        raise InputError(f"no header {quoted(name)} among {quoted([each for each, _ in headers])}")
    return content
