"""A record of the incidents topic: an incident, with headers that say what to send receivers."""

from typing import Literal

import msgspec
from confluent_kafka import Message

from floc_stream.incidents.publish import Incident
from floc_stream.incidents.state import Page

_NEWS, _PAGES = "floc-news", "floc-pages"

News = Literal["page", "status", "detail", "none"]
"""What an update means to receivers.

With "page", the last of its pages is new. With "status", the incident has resolved. With "detail",
it has changed in some other way. With "none", no receiver gets the update.
"""


class Update(msgspec.Struct, frozen=True):
    incident: Incident
    news: News
    pages: tuple[Page, ...]

    def headers(self) -> dict[str, bytes]:
        return {_NEWS: self.news.encode(), _PAGES: msgspec.json.encode(self.pages)}

    def without_users_text(self) -> "Update":
        """A copy without series' names or labels, for a receiver that refuses the whole update.

        Its link still leads to the whole incident.
        """
        summary = f"Incident {self.incident.id}, whose details the receiver refused"
        incident = msgspec.structs.replace(
            self.incident, summary=summary, labels={}, opening_labels={}, events=[], suspects=[]
        )
        pages = tuple(msgspec.structs.replace(page, labels={}) for page in self.pages)
        return Update(incident, self.news, pages)


def read_update(message: Message) -> Update | None:
    """Parse a record of the incidents topic. Returns None if it is for no receiver."""
    headers = dict(message.headers() or ())
    news = next((n for n in ("page", "status", "detail") if headers.get(_NEWS) == n.encode()), None)
    if news is None:
        return None
    incident = msgspec.json.decode(message.value() or b"", type=Incident)
    if stored := headers.get(_PAGES):
        pages = msgspec.json.decode(stored, type=tuple[Page, ...])
    else:  # An older release published it.
        pages = (Page(1, "opened", None, incident.opening_labels),)
    return Update(incident, msgspec.convert(news, News), pages)
