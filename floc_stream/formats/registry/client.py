"""Calls to the registry. Each failure is sorted into an outage, a refusal or a missing schema."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeVar
from urllib.parse import quote

import msgspec

from floc_stream import http_client
from floc_stream.errors import FlocError, InputError
from floc_stream.formats.records import LookupUnavailableError
from floc_stream.formats.registry.framing import SchemaId
from floc_stream.formats.registry.settings import RegistryConnection
from floc_stream.http_client import Access, Answer, CertificateError, Endpoint, RequestError
from floc_stream.settings import reveal

Content = TypeVar("Content")

_MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"
_HEADERS = {"Accept": f"{_MEDIA_TYPE}, application/json", "Content-Type": _MEDIA_TYPE}
_MOST_ANSWER_BYTES = 64 << 20
# No such subject, version or schema. A 404 without one of them may come from a proxy.
_MISSING_CODES = (40401, 40402, 40403)
_BUILT_IN_PROTOS = ("confluent/", "google/protobuf/", "google/type/")
# A Protobuf schema is asked for as a descriptor in base64, which spares compiling its text.
_AS_DESCRIPTOR = {"format": "serialized"}


class NoSuchSchemaError(FlocError):
    """The registry says plainly that it has none."""


class _RefusedError(FlocError):
    """The account may not ask this."""


class _NoRouteError(LookupUnavailableError):
    """A 404 that names no missing schema or subject."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class Schema(msgspec.Struct, rename={"schema_str": "schema", "schema_type": "schemaType"}):
    schema_str: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Registered(msgspec.Struct):
    id: int


class Registry:
    def __init__(self, settings: RegistryConnection) -> None:
        if not settings.registry_url:
            raise InputError("--registry-url is required for --format registry or Avro output")
        urls = [
            http_client.checked_root(url, "--registry-url", "https://host:8081")
            for url in reveal(settings.registry_url).split(",")
        ]
        access = Access.of(settings, "registry")
        for user, password in map(http_client.login_in, urls):  # One URL's login serves them all.
            access = replace(
                access, username=access.username or user, password=access.password or password
            )
        self._nodes = [Endpoint(url, access, _HEADERS, None, _MOST_ANSWER_BYTES) for url in urls]
        self.name = f"the Schema Registry at {','.join(node.url for node in self._nodes)}"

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
        if isinstance(schema_id, int):
            path, query = f"/schemas/ids/{schema_id}", {"subject": subject} if subject else {}
        else:
            path, query = f"/schemas/guids/{schema_id}", {}
        try:
            schema = self._ask(Schema, path, query)
        except _NoRouteError:
            if isinstance(schema_id, int):
                raise
            # Some registries have no GUIDs. If this is a working one, waiting would never end.
            self._ask(list[str], "/schemas/types", {})
            raise NoSuchSchemaError(f"{self.name} has no GUIDs") from None
        return self._ask(Schema, path, query | _AS_DESCRIPTOR) if _is_protobuf(schema) else schema

    def references(self, schema: Schema) -> dict[str, str]:
        """The text of all that a schema refers to, by name, each after what it needs."""
        texts: dict[str, str] = {}
        seen = set()
        form = _AS_DESCRIPTOR if _is_protobuf(schema) else {}

        def visit(reference: _Reference) -> None:
            if reference.name in seen or (form and reference.name.startswith(_BUILT_IN_PROTOS)):
                return
            seen.add(reference.name)
            path = f"{_subject_path(reference.subject)}/versions/{reference.version}"
            found = self._ask(Schema, path, {"deleted": "true"} | form)
            for inner in found.references or ():
                visit(inner)
            texts[reference.name] = found.schema_str

        for reference in schema.references or ():
            visit(reference)
        return texts

    def register(self, subject: str, avro_schema: str) -> int:
        """Returns the schema's id under the subject, and registers the schema if it has none.

        Looking it up first lets a read-only account use a schema that was registered for it.
        """
        path, schema = _subject_path(subject), Schema(avro_schema, "AVRO", [])
        try:
            return self._ask(_Registered, path, {}, schema).id
        except NoSuchSchemaError:
            offered = f"the event schema under the subject {subject}"
            return self._ask(_Registered, f"{path}/versions", {}, schema, offered).id

    def _ask(
        self,
        kind: type[Content],
        path: str,
        query: dict[str, str],
        posted: Schema | None = None,
        offered: str | None = None,
    ) -> Content:
        """Asks each node in turn, until one is up. `offered` names a schema being registered."""
        for node in self._nodes:
            try:
                answer = node.request("POST" if posted else "GET", path, query=query, json=posted)
                if answer.status < 300:
                    return msgspec.json.decode(answer.body, type=kind)
            except CertificateError as error:
                failure = FlocError(f"cannot reach {self.name}: {error}")
            except (RequestError, ValueError) as error:
                cause = error if isinstance(error, RequestError) else "it is not a registry's"
                failure = LookupUnavailableError(f"no usable answer from {self.name} ({cause})")
            else:
                failure = self._error_for(answer, offered)
                if answer.status not in http_client.TRANSIENT_STATUSES:
                    break
        raise failure

    def _error_for(self, answer: Answer, offered: str | None) -> FlocError:
        """The answer's own text is left out, because a proxy may quote the credentials in it."""
        status = answer.status
        with suppress(ValueError, LookupError, TypeError):
            if status == 404 and msgspec.json.decode(answer.body)["error_code"] in _MISSING_CODES:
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
        kind = _NoRouteError if status == 404 else LookupUnavailableError
        return kind(f"{self.name} answers HTTP {status}{hint}")


def _is_protobuf(schema: Schema) -> bool:
    return schema.schema_type == "PROTOBUF"


def _subject_path(subject: str) -> str:
    return f"/subjects/{quote(subject, safe='')}"
