"""The settings that decide how events become incidents."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field

from floc_stream.incidents.scoring import Severity
from floc_stream.settings import Duration, Metavar, Names, Settings


def _pages_a_day(budget: object) -> object:
    """Parse a budget such as "5/w" into pages a day."""
    if budget is None:
        return None
    match = re.fullmatch(r"\s*(\d*\.?\d+)\s*/\s*(d|day|w|week)\s*", str(budget).lower())
    if not match or not float(match[1]):
        raise ValueError("should be a number above 0 for a day or a week, such as 2/d or 5/w")
    return float(match[1]) / (7 if match[2].startswith("w") else 1)


class IncidentSettings(Settings):
    group_by: Annotated[Names, Metavar("LABEL")] = Field(
        (), description="Group events by these labels. Else by the one that best explains them."
    )
    group_wait: Duration = Field(
        10.0, description="How long an event waits for others before it opens an incident."
    )
    resolve_after: Annotated[Duration | None, Metavar("DURATION")] = Field(
        None,
        description="How long a new normal must hold to resolve an incident, and at least 30"
        " records. One that still grows stays open. Default: 1d if it is critical, else 1h.",
    )
    page_budget: Annotated[float | None, BeforeValidator(_pages_a_day), Metavar("N/d|N/w")] = Field(
        None,
        description="The most critical incidents that are wanted, a day or a week. The rest stay"
        " warnings.",
    )
    min_severity: Severity = Field(
        "warning", description="The least that is delivered. The topic and the page have all."
    )
