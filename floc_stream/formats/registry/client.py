"""Calls to the registry. Each failure is sorted into an outage, a refusal or a missing schema."""

import ssl
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from floc_stream.errors import FlocError, InputError
from floc_stream.formats.records import LookupUnavailableError
from floc_stream.formats.registry.framing import SchemaId
from floc_stream.formats.registry.settings import RegistryConnection
from floc_stream.settings import reveal
from floc_stream.text import printable

Answer = TypeVar("Answer")

_TIMEOUT_SECONDS = 10
# No such subject, version or schema. A 404 without one of them may come from a proxy.
_MISSING_CODES = (40401, 40402, 40403)
_CERTIFICATE_ALERTS = ("ALERT_CERTIFICATE", "ALERT_BAD_CERTIFICATE", "ALERT_UNKNOWN_CA")
_BUILT_IN_PROTOS = ("confluent/", "google/protobuf/", "google/type/")


class NoSuchSchemaError(FlocError):
    """The registry says plainly that it has none."""


class _RefusedError(FlocError):
    """The account may not ask this."""


class Registry:
    def __init__(self, settings: RegistryConnection) -> None:
        config = _config(settings)
        self.name = f"the Schema Registry at {config['url']}"
        try:
            self._client = SchemaRegistryClient(config)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot use the registry's certificate, key or CA file: {printable(str(error))}"
            ) from None

    def schema(self, schema_id: SchemaId, subject: str | None) -> Schema:
        """Fetches a schema by its id.

        Only with a subject does a registry search its other contexts for an id. But the subject may
        be wrong, as it is under a record-name strategy, so a registry that finds nothing or refuses
        is asked again without it.
        """
        try:
            return self._schema(schema_id, subject)
        except (NoSuchSchemaError, _RefusedError):
            if not subject or not isinstance(schema_id, int):  # A GUID needs no subject.
                raise
            return self._schema(schema_id, None)

    def _schema(self, schema_id: SchemaId, subject: str | None) -> Schema:
        """A Protobuf schema comes as a descriptor in base64, as reading its text takes protoc."""

        def get(form: str | None) -> Schema:
            if isinstance(schema_id, int):
                return _with_text(self._client.get_schema(schema_id, subject, form))
            return _with_text(self._client.get_schema_by_guid(str(schema_id), fmt=form))

        schema = self._ask(lambda: get(None))
        return self._ask(lambda: get("serialized")) if _is_protobuf(schema) else schema

    def references(self, schema: Schema) -> dict[str, str]:
        """The text of all that a schema refers to, by name, each after what it needs."""
        texts: dict[str, str] = {}
        seen = set()
        form = "serialized" if _is_protobuf(schema) else None

        def get(reference: Any) -> Schema:
            found = self._client.get_version(reference.subject, reference.version, True, form)
            return _with_text(found.schema)

        def visit(reference: Any) -> None:
            if reference.name in seen or (form and reference.name.startswith(_BUILT_IN_PROTOS)):
                return
            seen.add(reference.name)
            found = self._ask(lambda: get(reference))
            for inner in found.references or ():
                visit(inner)
            texts[reference.name] = found.schema_str or ""

        for reference in schema.references or ():
            visit(reference)
        return texts

    def register(self, subject: str, avro_schema: str) -> int:
        """Returns the schema's id under the subject, and registers the schema if it has none.

        Looking it up first lets a read-only account use a schema that was registered for it.
        """
        schema = Schema(avro_schema, "AVRO")
        try:
            return self._ask(lambda: _id(self._client.lookup_schema(subject, schema).schema_id))
        except NoSuchSchemaError:
            refused = f"the event schema under the subject {subject}"
            return self._ask(lambda: _id(self._client.register_schema(subject, schema)), refused)

    def _ask(self, call: Callable[[], Answer], offered: str | None = None) -> Answer:
        """Makes a call, and translates its errors. `offered` names a schema being registered."""
        # The client's cache has no bound, and does not tell a schema's forms apart.
        self._client.clear_caches()
        try:
            return call()
        except SchemaRegistryError as error:
            raise self._error_for_answer(error, offered) from None
        except Exception as error:  # The client lets through whatever a strange answer causes.
            raise self._error_for_failure(error) from None

    def _error_for_answer(self, error: SchemaRegistryError, offered: str | None) -> FlocError:
        """The answer's own text is left out, because a proxy may quote the credentials in it."""
        status = error.http_status_code
        if status == 404 and error.error_code in _MISSING_CODES:
            return NoSuchSchemaError(f"{self.name} has no such schema or subject")
        if status in (401, 403):
            return _RefusedError(
                f"{self.name} refuses access (HTTP {status}): check --registry-username, "
                "--registry-password and that account's rights"
            )
        if offered and status in (409, 422):
            why = "another schema there is incompatible" if status == 409 else "is it read-only?"
            return FlocError(f"{self.name} refuses {offered} (HTTP {status}): {why}")
        hint = " (is --registry-url right?)" if status < 500 and status != 429 else ""
        return LookupUnavailableError(f"{self.name} answers HTTP {status}{hint}")

    def _error_for_failure(self, error: Exception) -> FlocError:
        cause: BaseException | None = error
        while cause and not isinstance(cause, OSError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            return FlocError(
                f"the certificate of {self.name} is not trusted ({cause.verify_message}): "
                "check --registry-ca-file and the host name"
            )
        if isinstance(cause, ssl.SSLError) and any(a in str(cause) for a in _CERTIFICATE_ALERTS):
            return FlocError(
                f"{self.name} wants a client certificate that it trusts: check --registry-cert-file"
            )
        detail = printable(str(cause)) if cause else type(error).__name__
        return LookupUnavailableError(f"no usable answer from {self.name} ({detail})")


def _is_protobuf(schema: Schema) -> bool:
    return schema.schema_type == "PROTOBUF"


def _with_text(schema: Schema) -> Schema:
    if not isinstance(schema.schema_str, str):
        raise ValueError("the answer holds no schema")
    return schema


def _id(number: object) -> int:
    if not isinstance(number, int):
        raise ValueError("the answer holds no id")
    return number


def _config(settings: RegistryConnection) -> dict[str, Any]:
    urls, user, password = _without_credentials(reveal(settings.registry_url))
    user = reveal(settings.registry_username) or user
    password = reveal(settings.registry_password) or password
    if password and not user:
        raise InputError("--registry-password needs --registry-username")
    config: dict[str, Any] = {"url": urls, "timeout": _TIMEOUT_SECONDS, "max.retries": 0}
    if user:
        config["basic.auth.user.info"] = f"{user}:{password}"
    files = {
        "ca": ("ssl.ca.location", settings.registry_ca_file),
        "cert": ("ssl.certificate.location", settings.registry_cert_file),
        "key": ("ssl.key.location", settings.registry_key_file),
    }
    for flag, (name, path) in files.items():
        if path and not path.exists():
            raise InputError(f"--registry-{flag}-file: {printable(str(path))} does not exist")
        if path:
            config[name] = str(path)
    if settings.registry_cert_file:
        # Given no password at all, OpenSSL would prompt for one.
        config["ssl.key.password"] = reveal(settings.registry_key_password)
    elif settings.registry_key_file:
        raise InputError("--registry-key-file needs --registry-cert-file")
    return config


def _without_credentials(text: str) -> tuple[str, str, str]:
    """The URLs as they may be shown, and the user and the password that they held."""
    if not text:
        raise InputError("--registry-url is required for --format registry or Avro output")
    urls, user, password = [], "", ""
    for url in text.split(","):
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or "@" in parts.path or parts.query or parts.fragment:
            raise InputError(
                "--registry-url should look like https://host:8081, with any password in it "
                "percent-encoded"
            )
        urls.append(printable(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"))
        user = user or unquote(parts.username or "")
        password = password or unquote(parts.password or "")
    return ",".join(urls), user, password
