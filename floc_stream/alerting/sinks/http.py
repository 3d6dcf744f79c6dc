"""HTTP requests to a receiver. No error holds a URL or an answer's text: either may be secret."""

import asyncio
import base64
import hashlib
import os
import urllib.request
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import aiohttp
import msgspec
from pydantic import SecretStr
from yarl import URL

TIMEOUT = 10.0
"""Seconds for the whole request, so that an answer which drips cannot outlast it."""
_LONGEST_RETRY_AFTER = 300.0
_MALFORMED = (400, 413, 422)
_MOST_ANSWER_BYTES = 1 << 20


class DeliveryError(Exception):
    def __init__(self, cause: str, retry_after: float = 0.0, is_refusal: bool = False) -> None:
        """`is_refusal` says that the receiver called the request malformed."""
        super().__init__(cause)
        self.retry_after, self.is_refusal = retry_after, is_refusal


class Answer(NamedTuple):
    body: bytes
    headers: Mapping[str, str]


def error_of_status(status: int, retry_after: str = "") -> DeliveryError:
    seconds = min(float(retry_after), _LONGEST_RETRY_AFTER) if retry_after.isdecimal() else 0.0
    return DeliveryError(f"HTTP {status}", seconds, status in _MALFORMED)


class Endpoint:
    """A receiver's URL, with its login and proxy.

    `identity` is a digest of the URL without the login. The sink's cursor is stored under it.
    """

    def __init__(self, url: SecretStr) -> None:
        parts = urlsplit(url.get_secret_value())
        self._parts = parts._replace(netloc=parts.netloc.rpartition("@")[2])
        self.identity = hashlib.sha256(self._parts.geturl().encode()).hexdigest()[:16]
        self.headers = {"Content-Type": "application/json", "User-Agent": "floc-stream"}
        if parts.username is not None:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            self.headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        proxy = urllib.request.getproxies().get(parts.scheme)
        is_direct = not proxy or urllib.request.proxy_bypass(self._parts.netloc)
        self._proxy = None if is_direct else proxy if "://" in str(proxy) else f"http://{proxy}"

    def request(
        self, method: str, content: object = None, path: str = "", query: str = ""
    ) -> Answer:
        parts = self._parts
        if path:
            parts = parts._replace(
                path=parts.path.rstrip("/").removesuffix(path) + path, query=query
            )
        body = None if content is None else msgspec.json.encode(content)
        try:
            return asyncio.run(self._exchange(method, URL(parts.geturl(), encoded=True), body))
        except TimeoutError:
            raise DeliveryError(f"no whole answer within {TIMEOUT:.0f} s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise DeliveryError(_cause_of(error)) from None

    async def _exchange(self, method: str, url: URL, body: bytes | None) -> Answer:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT)) as session,
            # A redirected POST becomes a GET, which succeeds and delivers nothing.
            session.request(
                method,
                url,
                data=body,
                headers=self.headers,
                allow_redirects=False,
                proxy=self._proxy,
            ) as response,
        ):
            if response.status >= 300:
                raise error_of_status(response.status, response.headers.get("Retry-After", ""))
            try:
                text = await response.content.readexactly(_MOST_ANSWER_BYTES)
            except asyncio.IncompleteReadError as whole:
                text = whole.partial
            return Answer(text, response.headers)


def _cause_of(error: Exception) -> str:
    """Describe the error without the host's name, which aiohttp's own messages include."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        return "its certificate is not trusted"
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    number = getattr(error, "errno", None) or 0
    return os.strerror(number) if number > 0 else type(error).__name__
