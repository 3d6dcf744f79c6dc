"""What a sink is, and the words that all of them use for an incident."""

import hashlib
from abc import ABC, abstractmethod
from typing import Self

from pydantic import SecretStr

from floc_stream.alerting.update import Update
from floc_stream.http_client import Access, Answer, Endpoint, RequestError
from floc_stream.incidents.publish import Incident
from floc_stream.settings import reveal
from floc_stream.text import printable

_MALFORMED_STATUSES = (400, 413, 422)
_LONGEST_TEXT = 900
_OUTCOMES = {"recovered": "Recovered", "new_normal": "Not recovered", "merged": "Merged"}
_REASONS = {
    "opened": "",
    "reopened": ", and back",
    "worse": ", and worse",
    "spreading": ", and spreading",
}


class DeliveryError(Exception):
    def __init__(self, cause: str, retry_after: float = 0.0, is_refusal: bool = False) -> None:
        """`is_refusal` says that the receiver called the request malformed."""
        super().__init__(cause)
        self.retry_after, self.is_refusal = retry_after, is_refusal

    @classmethod
    def of_status(cls, status: int, retry_after: float = 0.0) -> Self:
        return cls(f"HTTP {status}", retry_after, status in _MALFORMED_STATUSES)


class Sink(ABC):
    """Turns updates into the HTTP requests of one kind of receiver."""

    batch_size = 1
    """The most updates in one call of `send`."""
    wants_details = False
    """Whether it gets an incident whenever that changes, and not only as it pages and resolves."""
    most_answer_bytes = 1 << 20

    def __init__(
        self, name: str, url: SecretStr, page_url: str, token: SecretStr | None = None
    ) -> None:
        self.name, self._page_url = name, page_url
        self._endpoint = Endpoint(
            reveal(url), Access(token=reveal(token)), most_bytes=self.most_answer_bytes
        )
        self.identity = hashlib.sha256(self._endpoint.url.encode()).hexdigest()[:16]
        """A digest of the URL without its login. The sink's cursor is stored under it."""

    @abstractmethod
    def send(self, updates: list[Update]) -> None:
        """Deliver the updates, or raise a DeliveryError. The same ones may be sent again."""

    def resume(self, open_now: list[Update]) -> None:  # noqa: B027
        """Take over the open incidents that an earlier active copy has already sent."""

    def send_due(self, is_caught_up: bool) -> None:  # noqa: B027
        """Send whatever is due by the clock. It is called several times a second."""

    def settled_at(self) -> float:
        """When `send_due` will have finished with the updates so far, by time.monotonic."""
        return 0.0

    def request(
        self, method: str, content: object, path: str = "", query: dict[str, str] | None = None
    ) -> Answer:
        """Send JSON to the receiver. Anything but a success raises a DeliveryError."""
        try:
            answer = self._endpoint.request(method, path, query=query, json=content)
        except RequestError as error:
            raise DeliveryError(str(error)) from None
        if answer.status >= 300:
            raise DeliveryError.of_status(answer.status, answer.retry_after)
        return answer

    def link(self, incident: Incident) -> str:
        return link_to(self._page_url, incident.id)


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


def suspect_lines(incident: Incident, count: int = 5) -> list[str]:
    """One line for each of the incident's likeliest causes."""
    return [short(suspect.summary, 500) for suspect in incident.suspects[:count]]


def short(text: str, longest: int = _LONGEST_TEXT) -> str:
    """Shorten a text by cutting its middle, since a summary's end says how the incident ended."""
    text = printable(text)
    return (
        text if len(text) <= longest else f"{text[: longest * 2 // 3]}…{text[-longest // 3 + 1 :]}"
    )


def link_to(page_url: str, incident_id: str) -> str:
    """An incident's address on the page of incidents."""
    return f"{page_url.rstrip('/')}/#{incident_id}"
