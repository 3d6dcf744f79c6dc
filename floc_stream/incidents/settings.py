"""How events become incidents."""

from typing import Annotated

from pydantic import Field

from floc_stream.settings import Duration, Metavar, Names, Settings


class IncidentSettings(Settings):
    group_by: Annotated[Names, Metavar("LABEL")] = Field(
        (), description="Group events by these labels. Else by the one that best explains them."
    )
    group_wait: Duration = Field(
        10.0, description="How long an event waits for others before it opens an incident."
    )
    resolve_after: Duration = Field(
        3600.0,
        description="How long a new normal must hold to resolve an incident; longer if it is slow.",
    )
