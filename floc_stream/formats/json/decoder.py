"""JSON records, a batch at a time."""

from collections.abc import Callable

from floc_stream.formats.documents import DocumentReader
from floc_stream.formats.json.cells import json_sample
from floc_stream.formats.json.envelopes import VERSION_HEADER
from floc_stream.formats.json.reader import JsonReader
from floc_stream.formats.layouts.cells import Dialect, Sample
from floc_stream.formats.layouts.decoder import LayoutDecoder, probe_settings
from floc_stream.formats.settings import HEADER_PREFIX, FieldSettings


class JsonDecoder(LayoutDecoder):
    def __init__(self, settings: FieldSettings) -> None:
        super().__init__(document_dialect(json_sample, settings), JsonReader(settings))


def document_dialect(sample: Callable[[bytes], Sample], settings: FieldSettings) -> Dialect | None:
    """None where a header names the series: a layout knows only the key and the value."""
    naming = (*settings.key_field, *(settings.members.labels if settings.members else ()))
    if any(name.startswith(HEADER_PREFIX) for name in naming):
        return None
    read = DocumentReader(probe_settings(settings))
    headers = [(VERSION_HEADER, b"")]  # It counts as a layer, and other records may have it.
    is_utc = settings.timezone == "UTC"
    return Dialect(sample, lambda key, document: read(key, document, headers), is_utc, ("true",))
