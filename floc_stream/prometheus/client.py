"""Requests to the query API. Each failure becomes one line that names its cause, and no secret."""

import re
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import unquote, urlsplit

import httpx2
import msgspec

from floc_stream.errors import FlocError, InputError
from floc_stream.prometheus.settings import PrometheusSettings
from floc_stream.settings import reveal

MOST_ANSWER_BYTES = 128 << 20
_TIMEOUT = httpx2.Timeout(150, connect=10)  # Seconds. Prometheus gives up on a query after 120.
_PAUSES = (0.5, 2.0, 8.0)  # Seconds before each further try.
_TRANSIENT_STATUSES = (429, 500, 502, 503, 504)
_LONGEST_GET = 1500  # Characters of a query. Some proxies allow no POST.
_LIMIT_WORDS = re.compile(r"too many|exceed|limit|memory|timed? ?out|deadline", re.IGNORECASE)


class TooLargeError(FlocError):
    """The request hit a limit or timed out. It may succeed for a shorter range of time."""


class _TransientError(FlocError):
    """A temporary failure. The same request may succeed in a moment."""


class Series(msgspec.Struct):
    """One series of a response. Its parts stay raw JSON, as an object for each sample is slow."""

    metric: msgspec.Raw = msgspec.Raw(b"{}")
    values: msgspec.Raw = msgspec.Raw(b"[]")
    histograms: msgspec.Raw = msgspec.Raw(b"")


class _Data(msgspec.Struct):
    result: list[Series] | None = None


class _Answer(msgspec.Struct):
    status: str
    data: _Data | None = None
    error: str = ""
    warnings: list[str] | None = None
    infos: list[str] | None = None
    # Only VictoriaMetrics sends this field.
    is_partial: bool = msgspec.field(default=False, name="isPartial")


class Client:
    def __init__(self, settings: PrometheusSettings, warn: Callable[[str], None]) -> None:
        self.url, user, password = _without_login(reveal(settings.prometheus))
        user = reveal(settings.prometheus_username) or user
        password = reveal(settings.prometheus_password) or password
        token = reveal(settings.prometheus_token).strip()
        headers = {
            "X-Scope-OrgID": settings.prometheus_tenant,
            "Authorization": token and f"Bearer {token}",
        }
        if not all(
            text.isascii() and text.isprintable() for text in filter(None, headers.values())
        ):
            raise InputError("--prometheus-token and --prometheus-tenant should be plain ASCII")
        self._warn, self._has_answered = warn, False
        # The client follows no redirect, which could hand the credentials to another address.
        self._http = httpx2.Client(
            auth=(user, password) if user and not token else None,
            headers={name: text for name, text in headers.items() if text},
            verify=_tls_context(settings),
            timeout=_TIMEOUT,
        )

    def close(self) -> None:
        self._http.close()

    def ask(self, route: str, parameters: dict[str, str]) -> list[Series]:
        """Sends a query, and retries temporary failures.

        `route` is query or query_range, and the result must be a matrix.
        """
        for pause in _PAUSES:
            with suppress(_TransientError):
                return self._ask_once(route, parameters)
            time.sleep(pause)
        return self._ask_once(route, parameters)

    def _ask_once(self, route: str, parameters: dict[str, str]) -> list[Series]:
        status, body = self._fetch(f"{self.url}/api/v1/{route}", parameters)
        try:
            answer = msgspec.json.decode(body, type=_Answer)
        except msgspec.DecodeError:
            answer = None
        if status != 200 or answer is None or answer.status != "success":
            raise self._refusal(status, answer.error if answer else "")
        self._has_answered = True
        partial = ["its answer is partial, as some storage is unavailable"] * answer.is_partial
        for warning in (*(answer.warnings or ()), *(answer.infos or ()), *partial):
            self._warn(f"{self.url} warns: {warning[:500]}")
        return (answer.data and answer.data.result) or []

    def _fetch(self, url: str, parameters: dict[str, str]) -> tuple[int, bytearray]:
        if len(parameters["query"]) > _LONGEST_GET:
            request = self._http.stream("POST", url, data=parameters)
        else:
            request = self._http.stream("GET", url, params=parameters)
        try:
            with request as response:
                body = bytearray()
                for piece in response.iter_bytes():
                    body += piece
                    if len(body) > MOST_ANSWER_BYTES:
                        raise TooLargeError(
                            f"{self.url} answers with over {MOST_ANSWER_BYTES:,} bytes"
                        )
                return response.status_code, body
        except httpx2.ReadTimeout:
            raise TooLargeError(f"{self.url} did not answer in time") from None
        except httpx2.HTTPError as error:
            hint = ": check --prometheus-ca-file" * ("CERTIFICATE_VERIFY_FAILED" in str(error))
            kind = _TransientError if self._has_answered else FlocError
            raise kind(f"cannot reach {self.url} ({error or type(error).__name__}){hint}") from None

    def _refusal(self, status: int, error: str) -> FlocError:
        """The error to raise for a failed response.

        Only the API's own error text is quoted, since a proxy's error page may hold the
        credentials.
        """
        if status in (401, 403):
            return FlocError(
                f"{self.url} refuses access (HTTP {status}): check --prometheus-username and "
                "--prometheus-password, or --prometheus-token, and --prometheus-tenant"
            )
        message = f"{self.url} answers HTTP {status}" + f": {error[:500]}" * bool(error)
        if status != 429 and (status in (413, 504) or _LIMIT_WORDS.search(error)):
            return TooLargeError(message)
        if status in _TRANSIENT_STATUSES:
            return _TransientError(message)
        if error:
            return InputError(f"{self.url} refuses --query: {error[:500]}")
        return FlocError(
            f"{message}, and not as Prometheus' query API does: is --prometheus right?"
        )


def _without_login(url: str) -> tuple[str, str, str]:
    """The API's root as it may be shown, and the user and the password that the URL held."""
    try:
        parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
        is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_usable = False
    if not is_usable or "@" in parts.path or parts.query or parts.fragment or not url.isprintable():
        raise InputError(
            "--prometheus should look like http://host:9090, with any password in it "
            "percent-encoded"
        )
    path = re.sub(r"(/api/v1(/query(_range)?)?|/graph|/query)?/*$", "", parts.path, count=1)
    root = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
    return root, unquote(parts.username or ""), unquote(parts.password or "")


def _tls_context(settings: PrometheusSettings) -> ssl.SSLContext | bool:
    if not (settings.prometheus_ca_file or settings.prometheus_cert_file):
        return True
    try:
        context = ssl.create_default_context(cafile=settings.prometheus_ca_file)
        if settings.prometheus_cert_file:  # With no password at all, OpenSSL would prompt for one.
            context.load_cert_chain(settings.prometheus_cert_file, settings.prometheus_key_file, "")
    except OSError as error:
        raise InputError(
            f"cannot use the certificate, key or CA file for --prometheus: {error.strerror}"
        ) from None
    return context
