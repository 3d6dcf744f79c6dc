"""Records that hold one number as text, as MQTT bridges write them."""

from floc_stream.formats.identity import identity
from floc_stream.formats.member_keys import member_key
from floc_stream.formats.records import Decoded, Headers, Records
from floc_stream.formats.rows import Reading, decode_rows
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD, FormatSettings
from floc_stream.formats.values import to_key, to_number


class NumberDecoder:
    def __init__(self, settings: FormatSettings) -> None:
        self._key_fields, self._members = settings.key_field, settings.members

    def decode(self, records: Records) -> Decoded:
        return decode_rows(records, range(len(records)), self._read)

    def _read(self, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        name = identity(self._key_fields, key, headers, to_key)
        if self._members:
            name = member_key(name * self._members.needs_name, DEFAULT_VALUE_FIELD, ())
        return [Reading(name, None, bare_number(value))]


def bare_number(value: bytes) -> float:
    # Firmware written in C often sends the string's terminator too.
    text = value.decode("utf-8-sig", "replace").removesuffix("\0").strip()
    return to_number(text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text)
