"""The JSON decoder, which joins the general reader of JSON to the learning of layouts."""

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
    """The dialect of a format that DocumentReader reads: JSON, or a registry's formats.

    Returns None if a header names the series or a label, since layouts see only keys and values.
    """
    naming = (*settings.key_field, *(settings.members.labels if settings.members else ()))
    if any(name.startswith(HEADER_PREFIX) for name in naming):
        return None
    read = DocumentReader(probe_settings(settings))
    # This header counts as one envelope towards the limit on nesting. A layout also reads records
    # that have it, so the probes assume that it is there.
    headers = [(VERSION_HEADER, b"")]
    is_utc = settings.timezone == "UTC"
    # The string "true" is special, because in `__deleted` it means that the row is deleted.
    return Dialect(sample, lambda key, document: read(key, document, headers), is_utc, ("true",))
