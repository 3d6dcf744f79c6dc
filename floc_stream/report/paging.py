"""The incidents of a history, and their pages, as the report shows them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec

from floc_stream.engine.events import ChangeEvent
from floc_stream.incidents.publish import incident_of, summary_of
from floc_stream.incidents.settings import IncidentSettings
from floc_stream.incidents.state import IncidentState
from floc_stream.incidents.truth import Page, Score, pages_of, series_of
from floc_stream.text import printable

MOST_INCIDENTS = 5000
_LONGEST_SUMMARY = 600  # Characters.


@dataclass(frozen=True)
class Paging:
    """The incidents of a history, and the time that it covers in epoch seconds."""

    incidents: Sequence[IncidentState]
    start: float
    end: float
    settings: IncidentSettings
    events: Sequence[ChangeEvent] = ()
    """Those that the incidents were made from."""

    @cached_property
    def series(self) -> dict[str, dict[str, float]]:
        """For each incident's id, its series' names and their onsets."""
        return series_of(self.incidents, self.events)

    def pages(self) -> list[Page]:
        return list(pages_of(self.incidents, self.series))


def paging_content(
    paging: Paging, ranks: Mapping[str, list[int]], score: Score | None
) -> dict[str, Any]:
    """The worst incidents. `ranks` has the places in the report's list of the series of a name."""
    faults_of_pages = defaultdict(list)
    for page, faults in zip(score.pages, score.faults_of_pages, strict=True) if score else ():
        faults_of_pages[page.incident].append(faults)
    worst = sorted(paging.incidents, key=lambda each: (not each.paged, -each.strength))
    return {
        "start": paging.start,
        "end": paging.end,
        "pages": Counter(page.severity for each in paging.incidents for page in each.paged),
        "incidentCount": len(paging.incidents),
        "unpaged": sum(not each.paged for each in paging.incidents),
        "incidents": [
            {
                "id": each.id,
                "severity": each.severity,
                "score": each.score,
                "onset": each.onset,
                "opened": each.opened_at,
                "until": max(each.active_at, each.followed_at or each.active_at),
                "outcome": each.outcome,
                "pages": msgspec.to_builtins(incident_of(each).pages),
                "faultsOfPages": faults_of_pages.get(each.id),
                "summary": printable(summary_of(each))[:_LONGEST_SUMMARY],
                "seriesCount": each.series_count,
                "series": [rank for name in each.series_names() for rank in ranks.get(name, ())],
            }
            for each in worst[:MOST_INCIDENTS]
        ],
    }
