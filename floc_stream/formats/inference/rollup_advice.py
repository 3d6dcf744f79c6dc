"""Whether a sampled topic is better watched through a rollup, and through which."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from floc_stream.formats.inference.field_names import ID, SCOPE, SOURCE, last_words
from floc_stream.formats.inference.findings import Findings
from floc_stream.formats.settings import DEFAULT_VALUE_FIELD

_WINDOWS = {"1m": 60, "5m": 300, "15m": 900, "1h": 3600}
_RECORDS_A_WINDOW = 20  # For each group. With fewer, noise would hide a fall by half.
_MOST_GROUPS = 50
_LEAST_RECORDS = 20  # A smaller sample is too small to judge.
# The threshold on the median absolute deviation of the gaps between records, over their median.
# That ratio is about 0 for a timer, and 0.7 for Poisson arrivals.
_UNEVEN = 0.5
_DURATION = {"latency", "duration", "elapsed", "took"}
_STABLE_LABELS = ("service", "app", "deployment", "container", "job", "namespace", "cluster")
# Kubernetes ends a pod's name with five characters of this alphabet.
_POD_NAME = re.compile(r".+-[bcdfghjklmnpqrstvwxz2456789]{5}")


@dataclass(frozen=True)
class Advice:
    reason: str
    settings: dict[str, Any]
    """All that `run` needs to read the topic and roll it up."""
    replaces_plain: bool = False
    """True if the topic has no series to watch as they are."""


def rollup_advice(findings: Findings) -> Advice | None:
    if reason := _why_raw_events(findings):
        return Advice(reason, _for_raw_events(findings), replaces_plain=True)
    spans = _spans_by_label(findings)
    churning = [name for name, values in spans.items() if _churns(values)]
    stable = [name for name in spans if name not in churning]
    by = tuple(name for name in _STABLE_LABELS if name in stable)[:1]
    members = list(map(findings.settings.naming.series, findings.series))
    has_buckets = any(member.bucket for member in members)
    kinds = {member.kind for member in members if not member.bucket}
    # A rate would treat gauges as counters, so it is advised only if there are no gauges.
    of_pods = ["mean"] if "gauge" in kinds else ["rate"] * bool(kinds)
    measures = (*of_pods * bool(churning), *["p99"] * has_buckets)
    reasons = [
        f"the values of {name} come and go, and each starts a new series" for name in churning
    ]
    reasons += ["a histogram's buckets are best watched as a quantile"] * has_buckets
    if not reasons:
        return None
    settings = findings.choice | {"every": "1m", "by": by, "measure": measures}
    # A quantile from buckets is steady while it stays in one bucket, so any step into the next
    # would look large without a minimum change.
    return Advice(reasons[0], settings | ({"min_change": "50%"} if measures == ("p99",) else {}))


def _why_raw_events(findings: Findings) -> str:
    """The reason to take the records for single events, such as requests; else an empty string."""
    fields, series = findings.fields, findings.series.values()
    if not fields.holds or fields.holds.get(DEFAULT_VALUE_FIELD) == "number":
        return ""
    if not series:
        is_unread = "number" in fields.holds.values() and findings.settings.value_field
        return "" if is_unread else "the records hold no reading, so they are counted"
    if fields.rows < _LEAST_RECORDS:
        return ""
    ids = [path for path in fields.holds if last_words(path) & ID and not last_words(path) & SOURCE]
    has_own_id = any(fields.distinct_in(path) > 0.9 * fields.rows for path in ids)
    gaps = [np.diff(sorted(time for time, _ in each.values)) for each in series]
    uneven = [
        np.median(abs(each - np.median(each))) >= _UNEVEN * np.median(each)
        for each in gaps
        if len(each) >= _LEAST_RECORDS and each.any() and (has_own_id or np.median(each))
    ]
    if 2 * sum(uneven) > len(uneven) or (has_own_id and not uneven and not _names_source(findings)):
        return "the records are events at irregular times, not periodic readings"
    return ""


def _names_source(findings: Findings) -> bool:
    return any(last_words(path) & (SOURCE - SCOPE) for path in findings.fields.holds)


def _for_raw_events(findings: Findings) -> dict[str, Any]:
    """Settings that count the events by one grouping field, with the p99 of any duration."""
    fields = findings.fields
    texts = [path for path, kind in fields.holds.items() if kind == "text"]
    groupings = [
        p for p in texts if 1 < fields.distinct_in(p) <= min(_MOST_GROUPS, fields.rows / 5)
    ]
    by = sorted(
        groupings, key=lambda path: (not last_words(path) & SOURCE, fields.distinct_in(path))
    )[:1]
    a_second = findings.records_a_second / (fields.distinct_in(*by) if by else 1)
    enough = (name for name, seconds in _WINDOWS.items() if a_second * seconds >= _RECORDS_A_WINDOW)
    durations = [path for path in findings.settings.value_field if last_words(path) & _DURATION][:1]
    return findings.choice | {
        "key_field": (),
        "value_field": tuple(durations),
        "every": next(enough, "1h"),
        "by": tuple(by),
        "measure": ("count", *["p99"] * len(durations)),
    }


def _spans_by_label(findings: Findings) -> dict[str, dict[str, tuple[int, int]]]:
    """For each label and each of its values, the times of the first and the last record."""
    naming = findings.settings.naming
    spans: defaultdict[str, dict[str, tuple[int, int]]] = defaultdict(dict)
    for key, series in findings.series.items():
        times = [time for time, _ in series.values]
        for name, value in naming.labels(key).items():
            seen = [*times, *spans[name].get(value, ())]
            spans[name][value] = min(seen), max(seen)
    return spans


def _churns(spans: dict[str, tuple[int, int]]) -> bool:
    """True if a label's values look like pods' names, or many of them gave way to new ones."""
    if 2 * sum(bool(_POD_NAME.fullmatch(value)) for value in spans) > len(spans):
        return True
    firsts, lasts = np.array(list(spans.values()), float).T
    third, has_lasted = (lasts.max() - firsts.min()) / 3, lasts > firsts
    left = np.count_nonzero(has_lasted & (lasts < lasts.max() - third))
    came = np.count_nonzero(has_lasted & (firsts > firsts.min() + third))
    # In a short sample of a large fleet, each name is seen too seldom to tell.
    return bool(has_lasted.mean() > 0.9 and min(left, came) >= max(len(spans) / 4, 2))
