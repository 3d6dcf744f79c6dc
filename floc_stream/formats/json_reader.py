"""What a JSON record means. The fast path in json_decoder.py must agree with it."""

import json

from floc_stream.errors import InputError
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.limits import check_nesting
from floc_stream.formats.records import Headers
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import FieldSettings


class JsonReader:
    def __init__(self, settings: FieldSettings) -> None:
        self._read = DocumentReader(settings)

    def __call__(self, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        return self._read(key, parse_json(value), headers)


def parse_json(value: bytes) -> object:
    if not value:
        raise InputError("the value is empty")
    check_nesting(value)
    try:
        # Unlike msgspec, the standard library reads the bare NaN that Python producers write.
        return json.loads(value.decode("utf-8-sig", "surrogateescape"))
    except ValueError as error:
        raise InputError(f"not JSON: {error}") from None
