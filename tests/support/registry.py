"""A mock Schema Registry on loopback, and confluent-kafka's own serializers for it."""

import json
import threading
import uuid
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient, topic_subject_name_strategy
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from google.protobuf import timestamp_pb2 as timestamp
from google.protobuf import wrappers_pb2 as wrappers

SUBJECT_BY_TOPIC = {"subject.name.strategy": topic_subject_name_strategy}


class MockRegistry:
    """Set `fault` to a status and a body to answer all requests so, or to "drop" for no answer."""

    def __init__(self, credentials=None, tls=None):
        self.schemas, self.subjects = [], {}
        self.other_context = {}
        """Schemas by subject and id. Only a request that names the subject finds them."""
        self.fault, self.requests = None, 0
        self.is_apicurio = False
        """Behave as Apicurio 2.3.1 does: serve each schema as it was given, and know no GUIDs."""
        self.authorization = credentials and f"Basic {b64encode(credentials.encode()).decode()}"
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.registry = self
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def serializer(self, kind, schema, topic="readings", field="value", **config):
        """A function from an object, and optionally a list to get its headers, to bytes."""
        config = SUBJECT_BY_TOPIC | {name.replace("_", "."): v for name, v in config.items()}
        if kind == "protobuf":
            serialize = ProtobufSerializer(schema, self.client(), config)
        elif kind == "json":
            serialize = JSONSerializer(json.dumps(schema), self.client(), conf=config)
        else:
            text = json.dumps(schema) if isinstance(schema, dict | str) else schema
            serialize = AvroSerializer(self.client(), text, conf=config)
        return lambda item, headers=None: serialize(
            item, SerializationContext(topic, field, headers)
        )

    def add(self, subject, schema):
        """Register a request's body, and return its id."""
        schema = _essentials(schema)
        if schema not in self.schemas:
            self.schemas.append(schema)
        number, versions = self.schemas.index(schema) + 1, self.subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return number

    def answer(self, path, query, body):
        match path:
            case ["schemas", "ids", number]:
                (subject,) = query.get("subject", [None])
                if found := self.other_context.get((subject, int(number))):
                    return 200, found
                # Some registries then look under that subject alone.
                is_under = subject is None or int(number) in self.subjects.get(subject, ())
                return self._schema(int(number) * is_under, query)
            case ["schemas", "types"]:
                return 200, ["JSON", "PROTOBUF", "AVRO"]
            case ["schemas", "guids", _] if self.is_apicurio:
                return 404, {"error_code": 0, "message": "Could not find resource for full path"}
            case ["schemas", "guids", guid]:
                return self._schema(uuid.UUID(guid).int, query)
            case ["subjects", subject, "versions"] if body:
                return self._schema(self.add(subject, body), query)
            case ["subjects", subject, *_] if subject not in self.subjects:
                return 404, {"error_code": 40401, "message": "Subject not found"}
            case ["subjects", subject, *rest]:
                for version, number in enumerate(self.subjects[subject], 1):
                    is_sent = body and self.schemas[number - 1] == _essentials(body)
                    if is_sent or rest == ["versions", str(version)]:
                        return self._schema(number, query, subject=subject, version=version)
                return 404, {"error_code": 40403 if body else 40402, "message": "Not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}

    def _schema(self, number, query, **more):
        if not 0 < number <= len(self.schemas):
            return 404, {"error_code": 40403, "message": "Schema not found"}
        found = self.schemas[number - 1] | {"id": number, "guid": str(uuid.UUID(int=number))}
        if self.is_apicurio:
            del found["guid"]
        elif found["schemaType"] == "PROTOBUF" and query.get("format") != ["serialized"]:
            found["schema"] = 'syntax = "proto3"; // A real registry gives the text here.'
        if found["schemaType"] == "AVRO":
            del found["schemaType"]
        return 200, found | more


def _essentials(schema):
    defaults = {"schema": None, "schemaType": "AVRO", "references": []}
    return {name: schema.get(name) or default for name, default in defaults.items()}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        registry, url = self.server.registry, urlsplit(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        registry.requests += 1
        if (fault := registry.fault) == "drop":
            return
        if fault:
            status, answer = fault
        elif registry.authorization not in (None, self.headers.get("Authorization")):
            status, answer = 401, {"error_code": 401, "message": "Unauthorized"}
        else:
            path = [unquote(part) for part in url.path.strip("/").split("/")]
            status, answer = registry.answer(path, parse_qs(url.query), body)
        content = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_GET

    def log_message(self, *_):
        pass


def avro_record(name="Reading", **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": field, "type": kind} for field, kind in fields.items()],
    }


_SITE = """name: "site.proto" package: "plant" syntax: "proto3"
message_type { name: "Site" field { name: "city" number: 1 type: TYPE_STRING } }"""
_READING = """name: "reading.proto" package: "plant" syntax: "proto3"
dependency: ["site.proto", "google/protobuf/timestamp.proto", "google/protobuf/wrappers.proto"]
message_type { name: "Id" field { name: "sensor" number: 1 type: TYPE_STRING } }
message_type { name: "Outer" nested_type { name: "Unused" } nested_type {
  name: "Reading"
  field { name: "timestamp" number: 1 type_name: ".google.protobuf.Timestamp" }
  field { name: "value" number: 2 type: TYPE_DOUBLE }
  field { name: "spare" number: 3 type_name: ".google.protobuf.DoubleValue" }
  field { name: "site" number: 4 type_name: ".plant.Site" }
  field { name: "probes" number: 5 type: TYPE_SINT32 label: LABEL_REPEATED }
} }"""


def protobuf_classes():
    """A key's message, and a nested one that uses a reference and well-known types."""
    pool = descriptor_pool.DescriptorPool()
    for module in (timestamp, wrappers):
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    for text in (_SITE, _READING):
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    names = ("plant.Id", "plant.Outer.Reading")
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in names]
