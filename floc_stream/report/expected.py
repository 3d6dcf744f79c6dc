"""The file that `scan --expected` writes: each reading, with its forecast and its band.

A series has one unit throughout (recording.py), so rows that were watched in the other have no
band. While an alarm waits to be typed as a jump or a kink, the band's edge on that side narrows to
the level that the series' mean has to pass. While a value is stuck, the band leaves out the
forecast's own error, which grows meanwhile.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv, parquet

from floc_stream.detection.method import BASIS_NAMES, IS_JUDGED, IS_PLANNED
from floc_stream.errors import FlocError
from floc_stream.report.collector import Collector
from floc_stream.report.recording import GROUP_COLUMNS, IS_SKIPPED
from floc_stream.writing import replacing

_NUMBERS = ("value", "expected", "low", "high")
_SCHEMA = pa.schema(
    {"key": pa.string(), "timestamp": pa.timestamp("us", "UTC")}
    | dict.fromkeys(_NUMBERS, pa.float64())
)
_OF_CONTEXT = pa.schema(
    {"basis": pa.string(), "not_judged": pa.string()} | dict.fromkeys(GROUP_COLUMNS, pa.float64())
)


def write_expected(collector: Collector, path: Path) -> None:
    """Parquet or CSV, by the name's ending. What is not known is null, or an empty cell."""
    is_parquet = path.suffix.lower() == ".parquet"
    schema = _SCHEMA if is_parquet else _SCHEMA.set(1, pa.field("timestamp", pa.string()))
    reason_words = None
    if collector.config.contexts:
        schema = pa.schema([*schema, *_OF_CONTEXT])
        reason_words = np.array([series.reason_words for series in collector.series], object)
    names = pa.array([series.name for series in collector.series], pa.string())
    try:
        with replacing(path) as file, _writer(file, schema, is_parquet) as writer:
            for group in collector.recording.groups(len(names)):
                for start in range(0, len(group), 100_000):
                    rows = group[start : start + 100_000]
                    times = pa.array(rows["time"], _SCHEMA.field("timestamp").type)
                    expected = rows["expected"]
                    numbers = (
                        rows["value"],
                        expected,
                        expected - rows["below"],
                        expected + rows["above"],
                    )
                    columns = [names.take(rows["series"]), times if is_parquet else _as_text(times)]
                    columns += [pa.array(column, from_pandas=True) for column in numbers]
                    if reason_words is not None:
                        columns += _context_columns(rows, reason_words)
                    writer.write_table(pa.table(columns, schema=schema))
    except OSError as error:
        raise FlocError(f"cannot write {path}: {error.strerror or error}") from None


def _context_columns(rows: np.ndarray, reason_words: np.ndarray) -> Iterator[pa.Array]:
    """`reason_words` has a row for each series, and a column for each reason."""
    is_skipped = rows["flags"] & IS_SKIPPED > 0
    yield pa.array(BASIS_NAMES).take(pa.array(rows["basis"], mask=is_skipped))
    # A series that has no context gives no reason, and is only skipped in a planned window.
    reasons = np.where(is_skipped & (rows["reason"] == IS_JUDGED), IS_PLANNED, rows["reason"])
    yield pa.array(reason_words[rows["series"], reasons], pa.string())
    for name in GROUP_COLUMNS:
        yield pa.array(rows["value"] + rows[name], from_pandas=True)


def _writer(file: BinaryIO, schema: pa.Schema, is_parquet: bool) -> Any:
    if is_parquet:
        return parquet.ParquetWriter(file, schema)
    file.write(",".join(schema.names).encode() + b"\n")  # pyarrow would put each name in quotes.
    return csv.CSVWriter(file, schema, write_options=csv.WriteOptions(include_header=False))


def _as_text(times: pa.Array) -> pa.Array:
    """RFC 3339, as in events."""
    text = compute.replace_substring(times.cast(pa.timestamp("us")).cast(pa.string()), " ", "T")
    return compute.binary_join_element_wise(compute.replace_substring(text, ".000000", ""), "Z", "")
