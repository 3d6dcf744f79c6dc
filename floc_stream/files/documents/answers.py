"""Reads saved query responses of Prometheus, CloudWatch and Graphite, with their warnings."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from typing import Any

from floc_stream.engine.naming import tagged_series, with_field
from floc_stream.engine.observations import Observations
from floc_stream.engine.series import Series
from floc_stream.errors import InputError
from floc_stream.files.documents.json_text import JsonText
from floc_stream.files.remarks import Remarks
from floc_stream.files.rows import observations_of, read_each
from floc_stream.files.settings import FileSettings
from floc_stream.files.source import Pass
from floc_stream.formats.label_states import LabelStates
from floc_stream.formats.limits import checked_key
from floc_stream.formats.metrics.reader import member, objects, text_tags
from floc_stream.formats.rows import Reading
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD
from floc_stream.formats.times import to_microseconds
from floc_stream.formats.values import quoted, to_key, to_number

Points = Iterator[tuple[Series, list[Any]]]
"""Each series with its pairs of time and value."""
_MOST_SHOWN, _LONGEST = 10, 300  # Warnings, and the characters of each.
_STATISTICS = ("Average", "Sum", "Minimum", "Maximum", "SampleCount")


class AnswerFile:
    """A saved query response. Its pages and points may come in any order, so they are sorted."""

    has_times = True

    def __init__(
        self,
        json: JsonText,
        read: Callable[[Any], Points],
        settings: FileSettings,
        remarks: Remarks,
    ) -> None:
        self._with_states = LabelStates(settings.naming, settings.context.worded)
        self._json, self._read, self._remarks = json, read, remarks

    def rows(self) -> Iterator[Observations]:
        readings: list[Reading] = []
        caveats: dict[str, str | None] = {}
        for document in self._json.plain_documents(Pass.LAST):
            if isinstance(document, InputError):
                raise document
            for page in objects(document):
                for series, points in self._read(page):
                    located = zip(repeat(quoted(checked_key(series).decode())), points)
                    readings += read_each(located, partial(_reading, series), self._remarks)
                caveats |= _caveats_of(page)
        self._remarks.notes += _summarised(caveats)
        readings.sort(key=lambda reading: reading.time or 0)
        yield self._with_states(observations_of(readings))


def _reading(key: bytes, point: object) -> list[Reading]:
    if not isinstance(point, list | tuple) or len(point) != 2:
        raise InputError(f"{quoted(point)} is not a time and a value")
    return [Reading(key, to_microseconds(point[0]), to_number(point[1]))]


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
        return AnswerFile(json, _prometheus, settings, remarks)
    read = next(
        (read for keys, read in _READERS_BY_KEYS.items() if first.keys() >= set(keys)), None
    )
    return read and AnswerFile(json, read, settings, remarks)


def _prometheus(page: dict[str, Any]) -> Points:
    for result in objects(member(member(page, "data", dict), "result", list)):
        labels = text_tags(result, "metric")
        key = tagged_series(labels.pop("__name__", DEFAULT_VALUE_FIELD), labels)
        if "value" in result:
            yield key, [result["value"]]
        elif "values" in result or not _is_native_histogram(result):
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
        yield _plain(to_key(name)), list(zip(times, values, strict=True))


def _metric_statistics(page: dict[str, Any]) -> Points:
    """Reads CloudWatch's GetMetricStatistics. Each statistic or percentile is a series."""
    points, key = objects(member(page, "Datapoints", list)), to_key(member(page, "Label", str))
    points = [point | member(point, "ExtendedStatistics", dict, {}) for point in points]
    for name in dict.fromkeys(name for point in points for name in point):
        if name in _STATISTICS or name.startswith("p"):
            yield _plain(with_field(key, name)), [(p.get("Timestamp"), p.get(name)) for p in points]


def _graphite(page: dict[str, Any]) -> Points:
    points = member(page, "datapoints", list)
    series = _plain(to_key(member(page, "target", str)))
    yield series, [p[::-1] if isinstance(p, list) else p for p in points]


def _plain(name: bytes) -> Series:
    """A series with no labels, whose whole name is its metric."""
    return Series(name, name.decode())


# A response is recognised by the keys at its top level.
_READERS_BY_KEYS: dict[tuple[str, ...], Callable[[Any], Points]] = {
    ("MetricDataResults",): _metric_data,
    ("Label", "Datapoints"): _metric_statistics,
    ("target", "datapoints"): _graphite,
}


def _caveats_of(page: dict[str, Any]) -> dict[str, str | None]:
    """The warnings in one page of a response, keyed by their subject.

    None withdraws an earlier page's warning on that subject, as when a later page completes a
    query.
    """
    found: dict[str, str | None] = {}
    results = [each for each in _list(page, "MetricDataResults") if isinstance(each, dict)]
    messages = [message for each in (page, *results) for message in _list(each, "Messages")]
    for warning in (*_list(page, "warnings"), *_list(page, "infos"), *messages):
        text = ": ".join(map(str, warning.values())) if isinstance(warning, dict) else str(warning)
        found[text] = f"the answer warns: {text[:_LONGEST]}"
    for result in results:
        status, query = result.get("StatusCode", "Complete"), quoted(result.get("Id"))
        problem = f"the answer to {query} is incomplete: its status is {quoted(status)}"
        found[f"status of {query}"] = None if status == "Complete" else problem
    more = "the answer is cut off: its last page has a NextToken, so fetch the pages after it"
    found["next page"] = more if page.get("NextToken") else None
    if page.get("isPartial") is True:  # Only VictoriaMetrics sends this field.
        found["partial"] = "the answer is incomplete: it says isPartial"
    if any(map(_is_native_histogram, _list(page.get("data"), "result"))):
        found["histograms"] = (
            "passed over native histograms: query histogram_quantile() or histogram_count() of them"
        )
    return found


def _summarised(caveats: dict[str, str | None]) -> list[str]:
    lines = list(filter(None, caveats.values()))
    more = len(lines) - _MOST_SHOWN
    return lines[:_MOST_SHOWN] + [f"the answer has {more:,} more warnings"] * (more > 0)


def _is_native_histogram(result: object) -> bool:
    return isinstance(result, dict) and ("histogram" in result or "histograms" in result)


def _list(owner: object, name: str) -> list[Any]:
    found = owner.get(name) if isinstance(owner, dict) else None
    return found if isinstance(found, list) else []
