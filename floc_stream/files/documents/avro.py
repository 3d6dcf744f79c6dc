"""Avro's container files, as Kafka Connect's sinks write a topic."""

from collections.abc import Iterator
from itertools import islice

from floc_stream.errors import InputError
from floc_stream.files.documents.json_text import BATCH_SIZE, Batch
from floc_stream.files.source import Cursor, Pass, Source
from floc_stream.formats.registry import needs_extra

MAGIC = b"Obj\x01"


def documents(source: Source, kind: Pass) -> Iterator[Batch]:
    with needs_extra():
        import fastavro

    with source.seekable() as file:
        try:
            records = enumerate(fastavro.reader(Cursor(file)), 1)  # type: ignore[arg-type]
            while batch := [(f"record {n}", record) for n, record in islice(records, BATCH_SIZE)]:
                yield batch
        except Exception as error:  # fastavro has no error type for damaged bytes.
            raise InputError(f"this Avro file cannot be read ({type(error).__name__})") from None
