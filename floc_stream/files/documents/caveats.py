"""What a monitoring system says beside its data: that some is missing, or may be wrong."""

from typing import Any

from floc_stream.formats.values import quoted

_MOST_SHOWN, _LONGEST = 10, 300


def caveats_of(page: dict[str, Any]) -> dict[str, str | None]:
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
    if any(map(is_native_histogram, _list(page.get("data"), "result"))):
        found["histograms"] = (
            "passed over native histograms: query histogram_quantile() or histogram_count() of them"
        )
    return found


def summarised(caveats: dict[str, str | None]) -> list[str]:
    lines = list(filter(None, caveats.values()))
    more = len(lines) - _MOST_SHOWN
    return lines[:_MOST_SHOWN] + [f"the answer has {more:,} more warnings"] * (more > 0)


def is_native_histogram(result: object) -> bool:
    return isinstance(result, dict) and ("histogram" in result or "histograms" in result)


def _list(owner: object, name: str) -> list[Any]:
    found = owner.get(name) if isinstance(owner, dict) else None
    return found if isinstance(found, list) else []
