"""An Avro container file, as Kafka Connect's sinks write a topic.

fastavro's own reader unpacks a block of any size, and trusts the schema. So the blocks are unpacked
here, and their records are parsed as a topic's are.
"""

import bz2
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import cramjam
import pyarrow as pa

from floc_stream.errors import InputError
from floc_stream.files.documents.json_text import BATCH_SIZE, Batch
from floc_stream.files.limits import MAX_AVRO_BLOCK_BYTES, check_unpacked
from floc_stream.files.source import Cursor, Pass, Source
from floc_stream.formats.limits import MAX_RECORD_BYTES
from floc_stream.formats.registry import needs_extra
from floc_stream.formats.values import quoted

AVRO_MAGIC = b"Obj\x01"
_BATCH_BYTES = 4 << 20
_MOST = MAX_AVRO_BLOCK_BYTES + 1
_LARGE_BLOCK = f"a block unpacks to more than {MAX_AVRO_BLOCK_BYTES:,} bytes, which is the limit"


def _declared(size: int) -> int:
    if size > MAX_AVRO_BLOCK_BYTES:
        raise InputError(_LARGE_BLOCK)
    return size


def _snappy(data: bytes) -> bytes:
    packed = data[:-4]  # A checksum follows.
    size = _declared(cramjam.snappy.decompress_raw_len(packed))
    return bytes(pa.decompress(packed, size, "snappy", asbytes=True))


def _lz4(data: bytes) -> bytes:
    size = _declared(int.from_bytes(data[:4], "little"))
    return bytes(pa.decompress(data[4:], size, "lz4_raw", asbytes=True))


# None of these unpacks more than the limit and one byte.
_CODECS: dict[bytes, Callable[[bytes], bytes]] = {
    b"null": bytes,
    b"deflate": lambda data: zlib.decompressobj(-15).decompress(data, _MOST),
    b"bzip2": lambda data: bz2.BZ2Decompressor().decompress(data, _MOST),
    b"xz": lambda data: lzma.LZMADecompressor().decompress(data, _MOST),
    b"zstandard": lambda data: pa.CompressedInputStream(pa.BufferReader(data), "zstd").read(_MOST),
    b"snappy": _snappy,
    b"lz4": _lz4,
}


def avro_documents(source: Source, kind: Pass) -> Iterator[Batch]:
    with source.seekable() as file:
        batch: Batch = []
        weight = 0
        try:
            for number, (record, size) in enumerate(_records(file, source.max_bytes), 1):
                batch.append((f"record {number}", record))
                # A field that can only be null takes no bytes.
                weight += size + (len(record) if isinstance(record, dict) else 0)
                if len(batch) == BATCH_SIZE or weight > _BATCH_BYTES:
                    yield batch
                    batch, weight = [], 0
        except InputError:
            raise
        except Exception as error:  # fastavro has no error type for damaged bytes.
            raise InputError(f"this Avro file cannot be read ({type(error).__name__})") from None
        yield batch


def _records(file: IO[bytes], max_bytes: int) -> Iterator[tuple[object, int]]:
    """Each record, with its size in bytes."""
    with needs_extra():
        import fastavro

        from floc_stream.formats.registry.avro import MAX_DEPTH, AvroParser

    end = file.seek(0, io.SEEK_END)
    cursor: Any = Cursor(file)
    header: Any = fastavro.schemaless_reader(cursor, fastavro.read.HEADER_SCHEMA, None)
    parser = AvroParser(header["meta"]["avro.schema"].decode(), {}, reads_clocks=True)
    if (codec := header["meta"].get("avro.codec", b"null")) not in _CODECS:
        raise InputError(f"its Avro codec, {quoted(codec.decode())}, is not known")
    total = 0
    while cursor.offset < end:
        count: Any = fastavro.schemaless_reader(cursor, "long", None)
        size: Any = fastavro.schemaless_reader(cursor, "long", None)
        packed = cursor.read(_declared(max(size, 0)))
        if cursor.read(len(header["sync"])) != header["sync"]:
            raise InputError("this Avro file is cut off or damaged")
        data = _CODECS[codec](packed)
        check_unpacked(total := total + _declared(len(data)), max_bytes, remedy="")
        if count > len(data):
            raise InputError("an Avro block has more records than bytes")
        # The parser sees a window on the block, which bounds the size of a record.
        start, window = 0, io.BytesIO(data[:MAX_RECORD_BYTES])
        for _ in range(count):
            if (before := window.tell()) > MAX_RECORD_BYTES // 2:
                start, before = start + before, 0
                window = io.BytesIO(data[start : start + MAX_RECORD_BYTES])
            try:
                yield parser.read(window), window.tell() - before
            except InputError:
                raise InputError(
                    "an Avro record is damaged, or past a limit. It may have"
                    f" {MAX_RECORD_BYTES // 2:,} bytes and {MAX_DEPTH} levels, and no list of"
                    " items that take no bytes, such as nulls"
                ) from None
