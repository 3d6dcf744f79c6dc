"""What a sink is, and its HTTP. No error holds a URL or an answer's text: either may be secret."""

import base64
import hashlib
import urllib.error
import urllib.request
from abc import ABC, abstractmethod
from http.client import HTTPException
from typing import Any
from urllib.parse import unquote, urlsplit

import msgspec
from pydantic import SecretStr

from floc_stream.incidents.model import Incident
from floc_stream.text import printable

_TIMEOUT = 10.0
_LONGEST_RETRY_AFTER = 300.0
_MALFORMED = (400, 413, 422)
_MOST_ANSWER_BYTES = 1 << 20
_LONGEST_TEXT = 500


class DeliveryError(Exception):
    def __init__(self, cause: str, retry_after: float = 0.0, is_final: bool = False) -> None:
        super().__init__(cause)
        self.retry_after, self.is_final = retry_after, is_final


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirected POST becomes a GET, which succeeds and delivers nothing."""

    def redirect_request(self, *arguments: Any, **options: Any) -> None:
        return None


class Sink(ABC):
    at_once = 1
    """Incidents in one call of `send`."""
    wants_details = False
    """Whether it gets an incident again as that grows, and not only as it opens and resolves."""
    repeat_seconds: float | None = None
    """How often it gets all open incidents again."""

    def __init__(self, name: str, url: SecretStr, page: str) -> None:
        self.name = name
        self._page = page.rstrip("/")
        parts = urlsplit(url.get_secret_value())
        self._parts = parts._replace(netloc=parts.netloc.rpartition("@")[2])
        self.identity = hashlib.sha256(self._parts.geturl().encode()).hexdigest()[:16]
        self._headers = {"Content-Type": "application/json", "User-Agent": "floc-stream"}
        if parts.username is not None:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    @abstractmethod
    def send(self, incidents: list[Incident]) -> None:
        """Raises a DeliveryError unless the receiver has them. It may be called again."""

    def link(self, incident: Incident) -> str:
        return f"{self._page}/#{incident.id}"

    def request(
        self, method: str, content: object = None, path: str = "", query: str = ""
    ) -> bytes:
        parts = self._parts
        if path:
            parts = parts._replace(
                path=parts.path.rstrip("/").removesuffix(path) + path, query=query
            )
        body = None if content is None else msgspec.json.encode(content)
        request = urllib.request.Request(parts.geturl(), body, self._headers, method=method)
        try:
            with self._opener.open(request, timeout=_TIMEOUT) as answer:
                return answer.read(_MOST_ANSWER_BYTES)
        except urllib.error.HTTPError as error:
            with error:
                wait = error.headers.get("Retry-After", "")
            seconds = min(float(wait), _LONGEST_RETRY_AFTER) if wait.isdecimal() else 0.0
            raise DeliveryError(f"HTTP {error.code}", seconds, error.code in _MALFORMED) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error)
            raise DeliveryError(getattr(cause, "strerror", None) or type(cause).__name__) from None


def title_of(incident: Incident) -> str:
    state = "Merged" if incident.merged_into else incident.status.capitalize()
    return f"{state}: {short(incident.summary)}"


def lines_of(incident: Incident, count: int = 5) -> list[str]:
    """The first events."""
    return [short(event.get("summary") or event["key"]) for event in incident.events[:count]]


def short(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT - 1]}…"
