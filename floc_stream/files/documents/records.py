"""Reads files in a topic's format, such as line protocol or OTLP, with that format's decoder."""

from collections.abc import Callable, Iterator

import numpy as np

from floc_stream.engine.interleave import joined
from floc_stream.engine.observations import Observations
from floc_stream.files.documents.json_text import Batch
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import labelling
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass, Source
from floc_stream.files.text_blocks import TextFile
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.inference.guess import OTLP_PROTOBUF, guess_format
from floc_stream.formats.records import Records
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD, Format

Batches = Callable[[Pass], Iterator[Batch]]
_SAMPLE = 50
_READ_AS_TABLES = ("json", "number", "registry")


class RecordFile:
    has_times = True

    def __init__(
        self, batches: Batches, format: Format, settings: FileSettings, remarks: Remarks
    ) -> None:
        chosen = settings.in_format(format)
        self._batches, self._remarks, self._decoder = batches, remarks, build_decoder(chosen)
        self._labelled = labelling(chosen.naming)

    def can_read(self, sample: Batch) -> bool:
        """Whether the decoder accepts at least one record of the sample."""
        return len(self._decoder.decode(_records(sample)).rejected) < len(sample)

    def rows(self) -> Iterator[Observations]:
        for batch in self._batches(Pass.LAST):
            decoded = self._decoder.decode(_records(batch))
            for first in decoded.rejected[:1]:
                self._remarks.rows.add(
                    len(decoded.rejected), f"{batch[first.row][0]}: {first.reason}"
                )
            yield self._labelled(joined([decoded.observations]))


def record_file(batches: Batches, settings: FileSettings, remarks: Remarks) -> RecordFile | None:
    """None for a file that is a table, or plain JSON."""
    sample = next(filter(None, batches(Pass.SO_FAR)), [])[:_SAMPLE]
    has_fields = bool(settings.key_field or settings.time_field)
    guess = None if has_fields else guess_format(_records(sample), quorum=0.5)
    if settings.value_field and guess != "influx" and any("." in n for n in settings.value_field):
        guess = None  # A path names a field of plain JSON.
    # A config file or the environment may give a format that is meant for a topic, so a given
    # format is used only if it fits the file.
    given = settings.format if "format" in settings.model_fields_set else None
    if given and given not in _READ_AS_TABLES and not has_fields:
        file = RecordFile(batches, given, settings, remarks)
        if given == guess or file.can_read(sample):
            return file
        remarks.notes.append(f"no record is in --format {given}, so the content told the format")
    if guess is None or guess in _READ_AS_TABLES or (given == "json" and guess != "influx"):
        return None
    file = RecordFile(batches, guess, settings, remarks)
    if not file.can_read(sample) and guess != "influx":
        return None
    remarks.notes.append(f"read it as --format {guess}")
    return file


def text_records(text: TextFile, kind: Pass) -> Iterator[Batch]:
    for lines in text.lines(kind):
        yield [(f"line {number}", line) for number, line in lines if not line.startswith(b"#")]


def otlp_file(source: Source, settings: FileSettings, remarks: Remarks) -> RecordFile | None:
    """None unless the file is OTLP protobuf.

    That is one message, or many that each follow a 4-byte length, as the OpenTelemetry Collector
    writes them.
    """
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

    return RecordFile(batches, "otlp", settings, remarks)


def _records(batch: Batch) -> Records:
    size, values = len(batch), [value for _, value in batch]
    no_times = np.full(size, -1, np.int64)
    return Records(
        DEFAULT_VALUE_FIELD, 0, np.arange(size), no_times, [None] * size, values, [()] * size
    )
