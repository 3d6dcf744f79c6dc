"""A record of the incidents topic: the incident, and in its headers what receivers should hear."""

from typing import Literal

import msgspec
from confluent_kafka import Message

from floc_stream.incidents.publish import Incident
from floc_stream.incidents.state import Page

_NEWS, _PAGES = "floc-news", "floc-pages"

News = Literal["page", "status", "detail", "none"]
"""Its last page is new; it has resolved; it has changed otherwise; or it is for no receiver."""


class Update(msgspec.Struct, frozen=True):
    incident: Incident
    news: News
    pages: tuple[Page, ...]

    def headers(self) -> dict[str, bytes]:
        return {_NEWS: self.news.encode(), _PAGES: msgspec.json.encode(self.pages)}

    def without_users_text(self) -> "Update":
        """For a receiver that refuses the whole. Its link still leads to all of it."""
        summary = f"Incident {self.incident.id}, whose details the receiver refused"
        incident = msgspec.structs.replace(
            self.incident, summary=summary, labels={}, opening_labels={}, events=[], suspects=[]
        )
        pages = tuple(msgspec.structs.replace(page, labels={}) for page in self.pages)
        return Update(incident, self.news, pages)


def read_update(message: Message) -> Update | None:
    """None if it is for no receiver."""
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
