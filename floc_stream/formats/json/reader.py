"""The general reader of JSON: it parses one record, and hands the document to DocumentReader."""

from floc_stream.errors import InputError
from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.json.envelopes import VERSION_HEADER
from floc_stream.formats.json.text import parse_json
from floc_stream.formats.records import Headers
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import FieldSettings
from floc_stream.formats.values import header, quoted


class JsonReader:
    def __init__(self, settings: FieldSettings) -> None:
        self._read = DocumentReader(settings)

    def __call__(self, key: bytes, value: bytes, headers: Headers) -> list[Reading]:
        document = parse_json(value)
        if not isinstance(document, dict | list | None) and not header(headers, VERSION_HEADER):
            raise InputError(f"{quoted(document)} is not a JSON object")
        return self._read(key, document, headers)
