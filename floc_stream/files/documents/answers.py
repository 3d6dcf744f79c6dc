"""Reads saved query responses of Prometheus, CloudWatch and Graphite."""

from collections.abc import Callable, Iterator
from typing import Any

from floc_stream.engine.naming import series_key, with_field
from floc_stream.engine.observations import Observations
from floc_stream.errors import InputError
from floc_stream.files.documents.caveats import caveats_of, is_native_histogram, summarised
from floc_stream.files.documents.json_text import JsonText
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import observations_of
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.formats.labels import tags_of
from floc_stream.formats.limits import LONG_KEY, MAX_KEY_BYTES
from floc_stream.formats.metrics.reader import member, objects, text_tags
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import quoted, to_key, to_number

Points = Iterator[tuple[bytes, list[Any]]]
"""Each series' name with its pairs of time and value."""
_STATISTICS = ("Average", "Sum", "Minimum", "Maximum", "SampleCount")


class AnswerFile:
    """A saved query response. Its pages and points may come in any order, so they are sorted."""

    has_times = True

    def __init__(self, json: JsonText, read: Callable[[Any], Points], remarks: Remarks) -> None:
        self._json, self._read, self._remarks = json, read, remarks

    def rows(self) -> Iterator[Observations]:
        readings: list[Reading] = []
        caveats: dict[str, str | None] = {}
        for document in self._json.plain_documents(Pass.LAST):
            if isinstance(document, InputError):
                raise document
            for page in objects(document):
                for key, points in self._read(page):
                    readings += self._readings(key, points)
                caveats |= caveats_of(page)
        self._remarks.notes += summarised(caveats)
        yield observations_of(sorted(readings, key=lambda reading: reading.time or 0))

    def _readings(self, key: bytes, points: list[Any]) -> Iterator[Reading]:
        if len(key) > MAX_KEY_BYTES:
            raise InputError(LONG_KEY)
        for point in points:
            try:
                if not isinstance(point, list | tuple) or len(point) != 2:
                    raise InputError(f"{quoted(point)} is not a time and a value")
                yield Reading(key, to_microseconds(point[0]), to_number(point[1]))
            except InputError as error:
                reason = f"{quoted(key.decode(errors='replace'))}: {error}"
                self._remarks.rows.add(1, reason)


def answer_file(json: JsonText, settings: FileSettings, remarks: Remarks) -> AnswerFile | None:
    """None if the JSON is no known query response, or if the user has named fields to read."""
    first = next(json.plain_documents(Pass.SO_FAR), None)
    first = first[0] if isinstance(first, list) and first else first
    if (
        not isinstance(first, dict)
        or settings.key_field
        or settings.time_field
        or settings.value_field
    ):
        return None
    if first.get("status") == "error" and "errorType" in first:
        raise InputError(f"this is Prometheus' refusal of a query: {quoted(first.get('error'))}")
    if isinstance(first.get("data"), dict) and "resultType" in first["data"]:
        remarks.labeller = tags_of
        return AnswerFile(json, _prometheus, remarks)
    read = next(
        (read for keys, read in _READERS_BY_KEYS.items() if first.keys() >= set(keys)), None
    )
    return read and AnswerFile(json, read, remarks)


def _prometheus(page: dict[str, Any]) -> Points:
    for result in objects(member(member(page, "data", dict), "result", list)):
        labels = text_tags(result, "metric")
        key = series_key(labels.pop("__name__", DEFAULT_VALUE_FIELD), labels)
        if "value" in result:
            yield key, [result["value"]]
        elif "values" in result or not is_native_histogram(result):
            yield key, member(result, "values", list)


def _metric_data(page: dict[str, Any]) -> Points:
    """Reads CloudWatch's GetMetricData. A series is named by its label, if those are unique."""
    results = objects(member(page, "MetricDataResults", list))
    names = [(member(each, "Id", str, ""), member(each, "Label", str, "")) for each in results]
    are_labels_unique = len({label for _, label in names if label}) == len(set(names))
    for result, (query, label) in zip(results, names, strict=True):
        times, values = (member(result, name, list, []) for name in ("Timestamps", "Values"))
        if len(times) != len(values):
            raise InputError(
                f"{quoted(query)} has {len(times)} timestamps but {len(values)} values"
            )
        name = label if are_labels_unique else "/".join(filter(None, [query, label]))
        yield to_key(name), list(zip(times, values, strict=True))


def _metric_statistics(page: dict[str, Any]) -> Points:
    """Reads CloudWatch's GetMetricStatistics. Each statistic or percentile is a series."""
    points, key = objects(member(page, "Datapoints", list)), to_key(member(page, "Label", str))
    points = [point | member(point, "ExtendedStatistics", dict, {}) for point in points]
    for name in dict.fromkeys(name for point in points for name in point):
        if name in _STATISTICS or name.startswith("p"):
            yield with_field(key, name), [(p.get("Timestamp"), p.get(name)) for p in points]


def _graphite(page: dict[str, Any]) -> Points:
    points = member(page, "datapoints", list)
    yield (
        to_key(member(page, "target", str)),
        [p[::-1] if isinstance(p, list) else p for p in points],
    )


# A response is recognised by the keys at its top level.
_READERS_BY_KEYS: dict[tuple[str, ...], Callable[[Any], Points]] = {
    ("MetricDataResults",): _metric_data,
    ("Label", "Datapoints"): _metric_statistics,
    ("target", "datapoints"): _graphite,
}
