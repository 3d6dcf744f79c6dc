"""The known faults of `--truth`, as the report shows them."""

from collections.abc import Iterable, Sequence
from typing import Any

from floc_stream.incidents.truth import Check, Score
from floc_stream.report.collector import Series
from floc_stream.report.details import Chart
from floc_stream.report.missed import Miss, Misses
from floc_stream.report.paging import Paging
from floc_stream.text import printable

_MOST_LOOKS = 2_000_000  # Missed faults times series. The work of explaining grows with both.
_LONGEST_NOTE = 600  # Characters.


def faults_content(
    check: Check, paging: Paging, kinds: set[str], ranked: Sequence[Series], charts: Iterable[Chart]
) -> tuple[dict[str, Any], list[Miss]]:
    """The data for the page, and the misses that it explains. Series are given by their ranks."""
    score, ranks = check.score, {series: rank for rank, series in enumerate(ranked)}
    missed = [n for n in range(len(score.faults)) if n not in score.catches]
    missed = missed[: max(_MOST_LOOKS // max(len(ranked), 1), 10)]
    misses = Misses([score.faults[n] for n in missed], paging, kinds)
    for chart in charts if missed else ():
        misses.look_at(chart)
    explained = dict(zip(missed, misses.each, strict=True))
    # Many faults share their patterns, so each list of series stands once.
    matches = {fault.match: fault for fault in score.faults if fault.match}
    match_numbers = {match: number for number, match in enumerate(matches)}

    def describe(number: int) -> dict[str, Any]:
        fault, page, miss = score.faults[number], score.catches.get(number), explained.get(number)
        incident = miss and (miss.incident or miss.earlier)
        return {
            "start": fault.start,
            "end": fault.end if fault.end < float("inf") else max(paging.end, fault.start),
            "match": printable(", ".join(fault.match))[:_LONGEST_NOTE],
            "matched": match_numbers.get(fault.match),
            "note": printable(" ".join(fault.note.split()))[:_LONGEST_NOTE],
            "pagedAt": page and page.at,
            "incident": page.incident if page else incident and incident.id,
            "cause": misses.cause(miss) if miss else [],
            "seen": [[ranks[s.series], printable(s.text)] for s in miss.sightings] if miss else [],
            "caughtWith": [
                least for least, other in check.by_min_score.items() if number in other.catches
            ],
        }

    return {
        **_totals(score),
        "faults": list(map(describe, range(len(score.faults)))),
        "matched": [
            [rank for rank, series in enumerate(ranked) if fault.concerns(series.name)]
            for fault in matches.values()
        ],
        "trials": [
            {"minScore": least, "isOwn": least == check.min_score, **_totals(other)}
            for least, other in check.by_min_score.items()
        ],
    }, misses.each


def _totals(score: Score) -> dict[str, Any]:
    return {
        "caught": score.caught,
        "missed": len(score.faults) - score.caught,
        "needless": len(score.needless),
        "repeats": score.repeats,
        "medianDelay": score.median_delay,
        "longestDelay": max(score.delays, default=None),
    }
