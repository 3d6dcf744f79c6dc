"""Files in a format that topics have. The topic's own decoder reads them."""

from collections.abc import Callable, Iterator

import numpy as np

from floc_stream.files.documents.json_text import Batch
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import Rows
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass, Source
from floc_stream.files.text_blocks import TextFile
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.inference.guess import OTLP_PROTOBUF, guess_format
from floc_stream.formats.labels import topic_labeller
from floc_stream.formats.records import Records
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD, Format, FormatSettings

Batches = Callable[[Pass], Iterator[Batch]]
_SAMPLE = 50
_READ_AS_TABLES = ("json", "number", "registry")


class RecordFile:
    has_times = True

    def __init__(
        self, batches: Batches, format: Format, settings: FileSettings, remarks: Remarks
    ) -> None:
        own = settings.model_dump(include=FormatSettings.model_fields.keys() - {"label_pattern"})
        chosen = FormatSettings.parse(own | {"format": format}).for_members(settings.members)
        self._batches, self._remarks, self._decoder = batches, remarks, build_decoder(chosen)
        self.labeller = topic_labeller(chosen)

    def reads(self, sample: Batch) -> bool:
        return len(self._decoder.decode(_records(sample)).rejected) < len(sample)

    def rows(self) -> Iterator[Rows]:
        for batch in self._batches(Pass.LAST):
            decoded = self._decoder.decode(_records(batch))
            for first in decoded.rejected[:1]:
                self._remarks.rows.add(
                    len(decoded.rejected), f"{batch[first.row][0]}: {first.reason}"
                )
            found = decoded.observations
            places: dict[bytes, int] = {}
            own = np.array([places.setdefault(key, len(places)) for key in found.keys], np.int64)
            yield Rows(list(places), own[found.series], found.times, found.values.reshape(-1, 1))


def record_file(batches: Batches, settings: FileSettings, remarks: Remarks) -> RecordFile | None:
    """None for a file that is a table, or plain JSON."""
    sample = next(filter(None, batches(Pass.SO_FAR)), [])[:_SAMPLE]
    has_fields = bool(settings.key_field or settings.time_field)
    guess = None if has_fields else guess_format(_records(sample), quorum=0.5)
    if settings.value_field and guess != "influx" and any("." in n for n in settings.value_field):
        guess = None  # A path names a field of plain JSON.
    # A config file or the environment may name a topic's format, and serve a file all the same.
    given = settings.format if "format" in settings.model_fields_set else None
    if given and given not in _READ_AS_TABLES and not has_fields:
        file = RecordFile(batches, given, settings, remarks)
        if given == guess or file.reads(sample):
            remarks.labeller = file.labeller
            return file
        remarks.guesses.append(f"no record is in --format {given}, so the content told the format")
    if guess is None or guess in _READ_AS_TABLES or (given == "json" and guess != "influx"):
        return None
    file = RecordFile(batches, guess, settings, remarks)
    if not file.reads(sample) and guess != "influx":
        return None
    remarks.guesses.append(f"read it as --format {guess}")
    remarks.labeller = file.labeller
    return file


def text_records(text: TextFile, kind: Pass) -> Iterator[Batch]:
    for lines in text.lines(kind):
        yield [(f"line {number}", line) for number, line in lines if not line.startswith(b"#")]


def otlp_file(source: Source, settings: FileSettings, remarks: Remarks) -> RecordFile | None:
    """One protobuf message, or many that each follow their length, as the collector writes them."""
    is_framed = source.start[:1] == b"\0" and OTLP_PROTOBUF.match(source.start, 4)
    if not (is_framed or (OTLP_PROTOBUF.match(source.start) and b"\x12" in source.start)):
        return None

    def batches(kind: Pass) -> Iterator[Batch]:
        data = b"".join(source.chunks(1 << 20))
        start, number = 0, 1
        while start < len(data):
            size = int.from_bytes(data[start : start + 4]) if is_framed else len(data)
            start += 4 * bool(is_framed)
            yield [(f"message {number}", data[start : start + size])]
            start, number = start + size, number + 1

    file = RecordFile(batches, "otlp", settings, remarks)
    remarks.labeller = file.labeller
    return file


def _records(batch: Batch) -> Records:
    size, values = len(batch), [value for _, value in batch]
    no_times = np.full(size, -1, np.int64)
    return Records(
        DEFAULT_VALUE_FIELD, 0, np.arange(size), no_times, [None] * size, values, [()] * size
    )
