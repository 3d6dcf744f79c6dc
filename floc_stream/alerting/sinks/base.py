"""What a sink is, and the words that all of them use for an incident."""

from abc import ABC, abstractmethod

from pydantic import SecretStr

from floc_stream.alerting.sinks.http import Endpoint
from floc_stream.alerting.update import Update
from floc_stream.incidents.publish import Incident
from floc_stream.text import printable

_LONGEST_TEXT = 900
_OUTCOMES = {"recovered": "Recovered", "new_normal": "Not recovered", "merged": "Merged"}
_REASONS = {
    "opened": "",
    "reopened": ", and back",
    "worse": ", and worse",
    "spreading": ", and spreading",
}


class Sink(ABC):
    at_once = 1
    """Updates in one call of `send`."""
    wants_details = False
    """Whether it gets an incident whenever that changes, and not only as it pages and resolves."""

    def __init__(self, name: str, url: SecretStr, page: str) -> None:
        self.name, self._page, self.endpoint = name, page.rstrip("/"), Endpoint(url)
        self.identity = self.endpoint.identity

    @abstractmethod
    def send(self, updates: list[Update]) -> None:
        """Raises a DeliveryError unless the receiver has them. It may be called again."""

    def resume(self, open_now: list[Update]) -> None:  # noqa: B027
        """An earlier copy of the service has sent these."""

    def tend(self, is_caught_up: bool) -> None:  # noqa: B027
        """Send whatever is due by the clock. It is called several times a second."""

    def settled_at(self) -> float:
        """When `tend` will have finished with the updates so far, by time.monotonic."""
        return 0.0

    def link(self, incident: Incident) -> str:
        return f"{self._page}/#{incident.id}"


def title_of(update: Update) -> str:
    """Such as "Critical, and worse: ..." or "Not recovered: ..."."""
    incident = update.incident
    state = incident.severity.capitalize() + _REASONS[update.pages[-1].reason]
    if incident.status == "resolved":
        outcome = _OUTCOMES.get(incident.outcome or "", "Resolved")
        state = (
            f"{state}, since {outcome.lower()}"
            if update.news == "page" and incident.outcome == "recovered"
            else outcome
        )
    return f"{state}: {short(incident.summary)}"


def lines_of(incident: Incident, count: int = 5) -> list[str]:
    """The likeliest causes."""
    return [short(suspect.summary, 500) for suspect in incident.suspects[:count]]


def short(text: str, longest: int = _LONGEST_TEXT) -> str:
    """The middle gives way, since the end says how the incident ended."""
    text = printable(text)
    return (
        text if len(text) <= longest else f"{text[: longest * 2 // 3]}…{text[-longest // 3 + 1 :]}"
    )
