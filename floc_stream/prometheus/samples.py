"""One page of a query's answer, as observations. Times are microseconds since the epoch."""

import io
import re
from collections.abc import Callable
from functools import lru_cache

import msgspec
import numpy as np

from floc_stream.engine.naming import tagged_series
from floc_stream.engine.observations import Observations
from floc_stream.errors import FlocError, InputError
from floc_stream.formats.limits import checked_key
from floc_stream.prometheus.client import Client, Series

_CACHED_SERIES = 1 << 18  # Bounded, as pods come and go for as long as `send --follow` runs.
_STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`"""
_SELECTOR = re.compile(rf"""\s*([a-zA-Z_:][\w:]*)?\s*(\{{(?:{_STRING}|[^{{}}"'`])*\}})?\s*""")


def is_selector(query: str) -> bool:
    """True for a plain selector such as `up{job="a"}`. No other query has raw samples."""
    return bool(query.strip() and _SELECTOR.fullmatch(query))


class Pages:
    """Fetches one query's pages. A page excludes its start time and includes its end time."""

    def __init__(
        self, client: Client, query: str, unnamed: str, warn: Callable[[str], None]
    ) -> None:
        """`unnamed` is the metric of the series that have lost theirs, as they do in `rate()`."""
        self._client, self._query, self._warn = client, query, warn
        self._unnamed, self._series = unnamed, lru_cache(_CACHED_SERIES)(self._read_labels)

    def raw(self, start: int, end: int) -> Observations:
        """The samples as they were stored, fetched with a range selector."""
        query = f"{self._query.strip()}[{-((start - end) // 10**6)}s]"
        found = self._client.ask("query", {"query": query, "time": _seconds(end)})
        return self._observations(found, start, end)

    def stepped(self, start: int, end: int, step: int) -> Observations:
        """The query's values at the whole multiples of `step`."""
        first, last = (start // step + 1) * step, end // step * step
        times = {"start": _seconds(first), "end": _seconds(last), "step": _seconds(step)}
        found = (
            self._client.ask("query_range", {"query": self._query, **times})
            if first <= last
            else []
        )
        return self._observations(found, start, end)

    def _observations(self, found: list[Series], start: int, end: int) -> Observations:
        if any(len(series.histograms) for series in found):
            self._warn(
                "native histograms were passed over: query histogram_quantile() or "
                "histogram_count() of them"
            )
        try:
            keys: list[bytes] = [self._series(bytes(series.metric)) for series in found]
            lists = [bytes(series.values) for series in found]
            counts = [text.count(b'"') // 2 for text in lists]  # Each value is a string.
            pairs = _pairs([text for text, count in zip(lists, counts, strict=True) if count])
            if len(pairs) != sum(counts):
                raise ValueError("a sample is not a time and a value")
        except (ValueError, InputError) as error:
            raise FlocError(f"cannot read the answer of {self._client.url}: {error}") from None
        times = np.rint(pairs[:, 0] * 1000).astype(np.int64) * 1000
        series = np.repeat(np.arange(len(keys)), counts)
        is_wanted = (start < times) & (times <= end)
        return Observations(keys, series, times, pairs[:, 1])[is_wanted].without_unused_keys()

    def _read_labels(self, text: bytes) -> bytes:
        """The series, named as `--format prometheus` would name it."""
        labels = msgspec.json.decode(text, type=dict[str, str])
        return checked_key(tagged_series(labels.pop("__name__", self._unnamed), labels))


def _pairs(lists: list[bytes]) -> np.ndarray:
    """Lists such as `[[1, "2.5"], [2, "NaN"]]`, as one array with two columns."""
    from pyarrow import csv, float64

    if not lists:
        return np.empty((0, 2))
    lines = (
        b",".join(lists).translate(None, b'[" \t\r\n').replace(b"]]", b"]").replace(b"],", b"\n")
    )
    table = csv.read_csv(
        io.BytesIO(lines.removesuffix(b"]") + b"\n"),
        csv.ReadOptions(column_names=["time", "value"], use_threads=False),
        convert_options=csv.ConvertOptions(column_types={"time": float64(), "value": float64()}),
    )
    return np.column_stack([column.to_numpy() for column in table.columns])


def _seconds(time: int) -> str:
    return f"{time / 1e6:.3f}".removesuffix(".000")
