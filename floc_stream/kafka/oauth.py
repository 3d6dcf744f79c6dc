"""OAuth tokens by the client credentials grant, shared by every client in the process."""

import asyncio
import base64
import json
import logging
import math
import ssl
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote_plus

from floc_stream.errors import FlocError
from floc_stream.garbage import CollectorPause
from floc_stream.http_client import Access, Endpoint, RequestError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0
_ASSUMED_LIFETIME = 300.0
# Only these are shown: an endpoint's free text could quote the request.
_ERROR_CODES = (
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "invalid_scope",
    "unauthorized_client",
    "unsupported_grant_type",
    "access_denied",
)


@dataclass(frozen=True)
class Token:
    value: str = field(repr=False)
    expires: float


class Tokens:
    """Fetches and caches the token, and supplies it to both client libraries."""

    def __init__(
        self,
        url: str,
        client_id: str,
        secret: str,
        scope: str | None,
        extensions: dict[str, str],
        context: ssl.SSLContext,
    ) -> None:
        self._client_id = client_id
        self._extensions = extensions
        # RFC 6749 encodes both parts of the login as in a form.
        login = Access(username=quote_plus(client_id), password=quote_plus(secret))
        self._endpoint = Endpoint(url, login, {"Accept": "application/json"}, tls=context)
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._lock = threading.Lock()
        self._token: Token | None = None
        self._renew_at = 0.0

    def current(self) -> Token:
        """A valid token. It is renewed at half its life, and kept while the endpoint is down."""
        with self._lock:
            if self._token is None or time.time() >= min(self._renew_at, self._token.expires):
                try:
                    self._token = self._fetch()
                    self._renew_at = (time.time() + self._token.expires) / 2
                except FlocError as error:
                    if self._token is None or time.time() >= self._token.expires:
                        raise
                    log.warning("%s; the present token is still valid", error)
                    self._renew_at = time.time() + _RETRY_SECONDS
            return self._token

    def confluent_config(self) -> dict[str, Any]:
        self.current()  # Fetch now, since an error's cause would be lost inside the callback.
        return {"oauth_cb": self._for_librdkafka}

    def aiokafka_provider(self) -> Any:
        from aiokafka.abc import AbstractTokenProvider

        tokens = self

        class Provider(AbstractTokenProvider):
            async def token(self) -> str:
                try:
                    return (await asyncio.to_thread(tokens.current)).value
                except FlocError as error:
                    log.warning("%s", error)
                    raise ConnectionError(str(error)) from None  # aiokafka retries these.

            def extensions(self) -> dict[str, str]:
                return tokens._extensions

        return Provider()

    # This runs on librdkafka's thread, which aborts the process if a client is freed on it. So the
    # garbage collector is paused.
    @CollectorPause()
    def _for_librdkafka(self, _config: str | None) -> tuple[str, float, str, dict[str, str]]:
        try:
            token = self.current()
        except FlocError as error:
            # An exception here would break the client. Brokers refuse this dummy token, and the
            # client soon asks for another.
            log.warning("%s", error)
            token = Token("expired", time.time() + _RETRY_SECONDS)
        return token.value, token.expires, self._client_id, self._extensions

    def _fetch(self) -> Token:
        try:
            answer = self._endpoint.request("POST", form=self._form)
        except RequestError as error:
            cause = str(error)
        else:
            cause = "its answer holds no usable access_token"
            if answer.status >= 300:
                cause = f"it answered with status {answer.status}"
            with suppress(ValueError, LookupError, TypeError, RecursionError):
                content = json.loads(answer.body)
                if answer.status < 300:
                    return _read_token(content)
                cause += f" ({content['error']})" * (content["error"] in _ERROR_CODES)
        raise FlocError(f"cannot get a token from {self._endpoint.url.partition('?')[0]}: {cause}")


def _read_token(answer: dict[str, Any]) -> Token:
    """The token, which expires at the earlier of `expires_in` and its own JWT `exp` claim."""
    now = time.time()
    value = answer["access_token"]
    if not (isinstance(value, str) and value.isascii() and value.isprintable() and value):
        raise ValueError
    ends = []
    with suppress(ValueError, LookupError, TypeError):
        ends.append(now + float(answer["expires_in"]))
    with suppress(ValueError, LookupError, TypeError):  # A token need not be a JWT.
        ends.append(float(json.loads(base64.urlsafe_b64decode(value.split(".")[1] + "=="))["exp"]))
    return Token(
        value, min((e for e in ends if now < e < math.inf), default=now + _ASSUMED_LIFETIME)
    )
