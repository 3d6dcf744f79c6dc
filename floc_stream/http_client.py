"""The one HTTP client: for Prometheus, the Schema Registry, OAuth and the alert service's sinks.

No error quotes a URL or an answer, since either may hold a secret. No redirect is followed, since
that could hand the login to another address, or turn a POST into a GET that delivers nothing.
"""

import logging
import socket
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from threading import Timer
from typing import Any, NamedTuple, Self
from urllib.parse import unquote, urlencode, urlsplit

import httpx2
import msgspec
from pydantic import SecretStr

from floc_stream.errors import FlocError, InputError
from floc_stream.settings import Settings, is_http_url, reveal

TIMEOUT = 10.0
"""Seconds to connect. Also the default for a whole request, however slowly its answer drips."""
TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_RETRY_AFTER = 0.5, 15.0, 300.0  # Seconds.
_CERTIFICATE_ALERTS = ("ALERT_CERTIFICATE", "ALERT_BAD_CERTIFICATE", "ALERT_UNKNOWN_CA")

logging.getLogger("httpx2").setLevel(logging.WARNING)  # At INFO it logs each request's URL.


class RequestError(FlocError):
    """A request got no answer. The message is the bare cause, such as "Connection refused"."""


class CertificateError(RequestError):
    """One side does not trust the other's certificate, which no retry would mend."""


class TooSlowError(RequestError):
    """The answer did not end in time."""


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes
    is_whole: bool
    """False if the body was cut off at the endpoint's limit."""

    @property
    def retry_after(self) -> float:
        """The seconds for which the server asks to be left alone."""
        text = self.headers.get("Retry-After", "")
        return min(float(text), _LONGEST_RETRY_AFTER) if text.isdecimal() else 0.0


def pause_before_retry(retries: int, retry_after: float = 0.0) -> float:
    """Seconds to wait after this many earlier retries: twice as long each time, up to a limit."""
    return max(min(_FIRST_PAUSE * 2 ** min(retries, 32), _LONGEST_PAUSE), retry_after)


@dataclass(frozen=True)
class Access:
    """How to log in to a server, and which certificates to trust and to show."""

    prefix: str = ""
    """The first word of the flags that set these, for errors to name, if there are such flags."""
    username: str = field(default="", repr=False)
    password: str = field(default="", repr=False)
    token: str = field(default="", repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: str = field(default="", repr=False)

    @classmethod
    def of(cls, settings: Settings, prefix: str) -> Self:
        """From the settings PREFIX_username, PREFIX_ca_file and so on."""
        given = {
            each.name: getattr(settings, f"{prefix}_{each.name}", None) for each in fields(cls)
        }
        plain = {n: reveal(v) if isinstance(v, SecretStr) else v for n, v in given.items() if v}
        return cls(prefix, **plain)  # type: ignore[arg-type]

    def tls_context(self) -> ssl.SSLContext:
        if self.key_file and not self.cert_file:
            raise InputError(f"--{self.prefix}-key-file needs --{self.prefix}-cert-file")
        used = f"--{self.prefix}-ca-file"
        try:
            if self.ca_file is None:
                context = httpx2.create_ssl_context()
            elif self.ca_file.is_dir():
                context = ssl.create_default_context(capath=self.ca_file)
            else:
                context = ssl.create_default_context(cafile=self.ca_file)
            used = f"--{self.prefix}-cert-file with its key"
            if self.cert_file:  # With no password at all, OpenSSL would prompt for one.
                context.load_cert_chain(self.cert_file, self.key_file, self.key_password)
        except OSError as error:
            raise InputError(f"cannot use {used}: {error.strerror}") from None
        return context


def checked_root(url: str, flag: str, example: str) -> str:
    """Refuse a URL that is not fit to be an API's root, and to be shown without its login.

    An @, ? or # after the host suggests a password with a character that was not encoded.
    """
    url = url.strip()
    if not is_http_url(url) or "@" in urlsplit(url).path or {"?", "#"} & set(url):
        raise InputError(
            f"{flag} should look like {example}, with any password in it percent-encoded"
        )
    return url


def login_in(url: str) -> tuple[str, str]:
    """The user and the password that a URL holds. Either may be empty."""
    parts = urlsplit(url)
    return unquote(parts.username or ""), unquote(parts.password or "")


class Endpoint:
    """A server's URL, and what every request to it carries. The environment names any proxy."""

    def __init__(
        self,
        url: str,
        access: Access = Access(),
        headers: Mapping[str, str] | None = None,
        timeout: float | None = None,
        most_bytes: int = 1 << 20,
        tls: ssl.SSLContext | None = None,
    ) -> None:
        """A token wins over a user and a password, and those of `access` over those in the URL."""
        parts, (user, password) = urlsplit(url), login_in(url)
        self._parts = parts._replace(netloc=parts.netloc.rpartition("@")[2])
        self.url = self._parts.geturl()
        """Without the login. Its path and query may still be secret, as a webhook's are."""
        user, password = access.username or user, access.password or password
        if access.password and not user:
            raise InputError(f"--{access.prefix}-password needs --{access.prefix}-username")
        self._login = (user, password) if (user or password) and not access.token else None
        self._headers = {"User-Agent": "floc-stream", **(headers or {})}
        if access.token:
            self._headers["Authorization"] = f"Bearer {access.token.strip()}"
        for name, text in self._headers.items():
            if not (text.isascii() and text.isprintable()):
                raise InputError(f"a token or tenant should be plain ASCII, for the {name} header")
        self._prefix, self._tls = access.prefix, tls or access.tls_context()
        self._timeout, self._most_bytes = timeout or TIMEOUT, most_bytes

    def request(
        self,
        method: str,
        path: str = "",
        *,
        query: Mapping[str, str] | None = None,
        json: object = None,
        form: Mapping[str, str] | None = None,
    ) -> Answer:
        """Make one request, and return its answer whatever the status. It blocks.

        `path` and `query` go together. The path is added to the URL's, unless that ends with it.
        """
        parts = self._parts
        if path:
            whole_path = parts.path.rstrip("/").removesuffix(path) + path
            parts = parts._replace(path=whole_path, query=urlencode(query or {}))
        headers, content, body = self._headers, None, bytearray()
        if json is not None:
            headers = {"Content-Type": "application/json"} | headers
            content = msgspec.json.encode(json)
        timeout = httpx2.Timeout(self._timeout, connect=TIMEOUT)
        try:
            with (
                _deadline(self._timeout) as trace,
                httpx2.Client(
                    auth=self._login, headers=headers, verify=self._tls, timeout=timeout
                ) as client,
                client.stream(
                    method, parts.geturl(), content=content, data=form, extensions={"trace": trace}
                ) as response,
            ):
                for piece in response.iter_bytes():
                    body += piece
                    if len(body) > self._most_bytes:
                        break
        except ImportError:
            raise RequestError("the environment's SOCKS proxy needs: pip install socksio") from None
        except (httpx2.HTTPError, httpx2.InvalidURL, OSError, ValueError) as error:
            raise self._failure(error) from None
        is_whole = len(body) <= self._most_bytes
        return Answer(response.status_code, response.headers, bytes(body), is_whole)

    def _failure(self, error: BaseException) -> RequestError:
        """Name the error's root cause, in words that leave out the host's name."""
        cause: BaseException | None = error
        while cause and not (isinstance(cause, OSError) and cause.errno):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            fault = cause.verify_message.partition(",")[0]
            advice = f": check --{self._prefix}-ca-file and the host name" * bool(self._prefix)
            return CertificateError(f"its certificate is not trusted ({fault}){advice}")
        if isinstance(cause, ssl.SSLError):
            if any(alert in str(cause) for alert in _CERTIFICATE_ALERTS):
                advice = f": check --{self._prefix}-cert-file" * bool(self._prefix)
                return CertificateError(f"it wants a client certificate that it trusts{advice}")
            return RequestError(f"TLS failed ({cause.reason})")
        return RequestError(cause.strerror if isinstance(cause, OSError) else type(error).__name__)


@contextmanager
def _deadline(seconds: float) -> Iterator[Callable[[str, dict[str, Any]], None]]:
    """Yield a `trace` hook for httpx2, which shuts the connection down when the time is up.

    The library's own timeouts apply to each read, so an answer that drips would never meet them.
    """
    end, cleanup = time.monotonic() + seconds, ExitStack()

    def shut_down(link: socket.socket) -> None:
        with suppress(OSError):
            link.shutdown(socket.SHUT_RDWR)

    def trace(step: str, details: dict[str, Any]) -> None:
        if step.endswith("connect_tcp.complete"):
            # A duplicate, since TLS takes the original over.
            link = cleanup.enter_context(details["return_value"].get_extra_info("socket").dup())
            timer = Timer(end - time.monotonic(), shut_down, [link])
            cleanup.callback(timer.cancel)
            timer.start()

    try:
        yield trace
    finally:
        cleanup.close()
        if time.monotonic() >= end:  # Even with no error: the shut-down may look like a body's end.
            raise TooSlowError(f"no whole answer within {seconds:.0f} s") from None
