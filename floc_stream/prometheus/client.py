"""Requests to the query API. Each failure becomes one line that names its cause, and no secret."""

import re
import time
from collections.abc import Callable

import msgspec

from floc_stream import http_client
from floc_stream.errors import FlocError, InputError
from floc_stream.http_client import Access, Endpoint, RequestError, TooSlowError
from floc_stream.prometheus.settings import PrometheusSettings
from floc_stream.settings import reveal

MOST_ANSWER_BYTES = 128 << 20
_TIMEOUT = 150.0  # Seconds. Prometheus gives up on a query after 120.
RETRIES = 5
_LONGEST_GET = 1500  # Characters of a query. Some proxies allow no POST.
# VictoriaMetrics names the flag of each limit, as in "more than -search.maxSamplesPerQuery".
_LIMIT_WORDS = re.compile(
    r"too many|exceed|limit|memory|timed? ?out|deadline|-search\.max", re.IGNORECASE
)
_TENANT_HEADERS = ("X-Scope-OrgID", "THANOS-TENANT")  # That of Mimir and Cortex, and of Thanos.


class TooLargeError(FlocError):
    """The request hit a limit or timed out. It may succeed for a shorter range of time."""


class _TransientError(FlocError):
    """A temporary failure. The same request may succeed in a moment."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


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
    def __init__(
        self, settings: PrometheusSettings, warn: Callable[[str], None], retries: int
    ) -> None:
        url = reveal(settings.prometheus).strip()
        url = url if "://" in url else f"http://{url}"
        url = http_client.checked_root(url, "--prometheus", "http://host:9090")
        root = re.sub(r"(?<!/)(/api/v1(/query(_range)?)?|/graph|/query)?/*$", "", url, count=1)
        tenant = settings.prometheus_tenant
        headers = dict.fromkeys(_TENANT_HEADERS, tenant) if tenant else {}
        access = Access.of(settings, "prometheus")
        self._endpoint = Endpoint(root, access, headers, _TIMEOUT, MOST_ANSWER_BYTES)
        self.url, self._warn, self._has_answered = self._endpoint.url, warn, False
        self._retries = retries

    def ask(self, route: str, parameters: dict[str, str]) -> list[Series]:
        """Sends a query, and retries temporary failures.

        `route` is query or query_range, and the result must be a matrix.
        """
        for retries in range(self._retries):
            try:
                return self._ask_once(route, parameters)
            except _TransientError as error:
                time.sleep(http_client.pause_before_retry(retries, error.retry_after))
        return self._ask_once(route, parameters)

    def _ask_once(self, route: str, parameters: dict[str, str]) -> list[Series]:
        response = self._fetch(f"/api/v1/{route}", parameters)
        try:
            answer = msgspec.json.decode(response.body, type=_Answer)
        except msgspec.DecodeError:
            answer = None
        if response.status != 200 or answer is None or answer.status != "success":
            raise self._refusal(response, answer.error if answer else "")
        self._has_answered = True
        partial = ["its answer is partial, as some storage is unavailable"] * answer.is_partial
        for warning in (*(answer.warnings or ()), *(answer.infos or ()), *partial):
            self._warn(f"{self.url} warns: {warning[:500]}")
        return (answer.data and answer.data.result) or []

    def _fetch(self, path: str, parameters: dict[str, str]) -> http_client.Answer:
        try:
            if len(parameters["query"]) > _LONGEST_GET:
                response = self._endpoint.request("POST", path, form=parameters)
            else:
                response = self._endpoint.request("GET", path, query=parameters)
        except TooSlowError:
            raise TooLargeError(f"{self.url} did not answer in time") from None
        except RequestError as error:
            kind = _TransientError if self._has_answered else FlocError
            raise kind(f"cannot reach {self.url}: {error}") from None
        if not response.is_whole:
            raise TooLargeError(f"{self.url} answers with over {MOST_ANSWER_BYTES:,} bytes")
        return response

    def _refusal(self, response: http_client.Answer, error: str) -> FlocError:
        """The error to raise for a failed response.

        Only the API's own error text is quoted, since a proxy's error page may hold the
        credentials.
        """
        if (status := response.status) in (401, 403):
            return FlocError(
                f"{self.url} refuses access (HTTP {status}): check --prometheus-username and "
                "--prometheus-password, or --prometheus-token, and --prometheus-tenant"
            )
        message = f"{self.url} answers HTTP {status}" + f": {error[:500]}" * bool(error)
        if status != 429 and (status in (413, 504) or _LIMIT_WORDS.search(error)):
            return TooLargeError(message)
        if status in http_client.TRANSIENT_STATUSES:
            return _TransientError(message, response.retry_after)
        if error:
            return InputError(f"{self.url} refuses --query: {error[:500]}")
        return FlocError(
            f"{message}, and not as Prometheus' query API does: is --prometheus right?"
        )
