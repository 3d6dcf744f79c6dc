"""Chooses the reader for a file by its content. The file's name plays no part."""

from contextlib import ExitStack
from functools import partial

from floc_stream.files.documents import answers, avro, influx_csv, records
from floc_stream.files.documents.json_text import JsonText, is_json
from floc_stream.files.documents.reader import DocumentFile
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import RowFile
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Source
from floc_stream.files.tables.delimited_file import DelimitedFile
from floc_stream.files.tables.parquet import ParquetFile
from floc_stream.files.text_blocks import TextFile

_FIRST_LINES = 50


def open_file(
    source: Source, settings: FileSettings, remarks: Remarks, stack: ExitStack
) -> RowFile:
    if source.start.startswith(b"PAR1"):
        unpacked = stack.enter_context(source.seekable())
        return ParquetFile(unpacked, settings, remarks, source.progress)
    if source.start.startswith(avro.MAGIC):
        return DocumentFile(partial(avro.documents, source), settings, remarks)
    if binary := records.otlp_file(source, settings, remarks):
        return binary
    text = TextFile(source, settings.encoding, remarks)
    lines = text.first_lines(_FIRST_LINES)
    if is_json(lines):
        json = JsonText(text, lines, settings)
        return (
            answers.answer_file(json, settings, remarks)
            or records.record_file(json.records, settings, remarks)
            or DocumentFile(json.documents, settings, remarks)
        )
    if influx_csv.is_influx_csv(lines) and not (settings.key_field or settings.time_field):
        return influx_csv.InfluxCsvFile(text, settings, remarks)
    found = records.record_file(partial(records.text_records, text), settings, remarks)
    return found or DelimitedFile(text, settings, remarks)
