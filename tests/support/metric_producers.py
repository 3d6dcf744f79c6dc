"""Records of each metric format, from its own client library where Python has one."""

import json
from datetime import UTC, datetime

from google.protobuf.json_format import MessageToJson
from influxdb_client import Point
from kpn_senml import SenmlPack, SenmlRecord
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from opentelemetry.sdk.resources import Resource


def influx(time, value):
    point = Point("env").tag("room", "big hall").tag("host", "a").time(time * 10**9)
    return point.field("temp", value).field("door", "shut").to_line_protocol().encode()


def telegraf(time, value):
    tags, fields = {"room": "big hall", "host": "a"}, {"temp": value, "ok": True}
    return json.dumps({"fields": fields, "name": "env", "tags": tags, "timestamp": time}).encode()


def prometheus(time, value):
    stamp = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    labels = {"__name__": "temp", "job": "node", "instance": "a:9100"}
    sample = {"labels": labels, "name": "temp", "timestamp": stamp, "value": str(value)}
    return json.dumps(sample).encode()


def home_assistant(time, value):
    stamp = datetime.fromtimestamp(time, UTC).isoformat()
    state = {"entity_id": "sensor.hall", "state": str(value), "attributes": {"battery": 80}}
    return json.dumps(state | {"last_changed": stamp, "last_updated": stamp}).encode()


def senml(time, value):
    pack = SenmlPack("dev1:")
    pack.add(SenmlRecord("temp", unit="Cel", value=value, time=time))
    pack.add(SenmlRecord("door", value=True, time=time))
    return pack.to_json().encode()


class OtelProcess:
    """An instrumented process. A new one starts its counters from zero."""

    def __init__(self, resource=None, scope="plant", **reader_options):
        self._reader = InMemoryMetricReader(**reader_options)
        resource = Resource(resource or {"service.name": "pump"})
        provider = MeterProvider([self._reader], resource, shutdown_on_exit=False)
        self.meter = provider.get_meter(scope)

    def export(self, time, interval=1):
        """The SDK reads the wall clock, so its times are replaced."""
        request = encode_metrics(self._reader.get_metrics_data())
        for metric in request.resource_metrics[0].scope_metrics[0].metrics:
            for point in getattr(metric, metric.WhichOneof("data")).data_points:
                point.time_unix_nano = time * 10**9
                point.start_time_unix_nano = (time - interval) * 10**9
        return request


POD = {
    "cloud.availability_zone": "eu-west-1a",
    "cloud.provider": "aws",
    "cloud.region": "eu-west-1",
    "container.id": "9f86d081884c7d659a2feaa0c55ad015a3bf4f1b2b0b822cd15d6c15b0f00a08",
    "deployment.environment": "production",
    "host.name": "ip-10-0-12-34.eu-west-1.compute.internal",
    "k8s.deployment.name": "checkout",
    "k8s.namespace.name": "shop",
    "k8s.pod.name": "checkout-7d9f8b6c5-x2x4q",
    "service.name": "checkout",
    "service.namespace": "shop",
    "service.version": "1.42.0",
}
"""A resource's ordinary attributes, which are more than a name can show."""


def otlp_gauge(time, value, resource=POD, attributes=None):
    process = OtelProcess(resource)
    process.meter.create_gauge("heap").set(value, attributes)
    return process.export(time, interval=time - 1).SerializeToString()  # It has one start time.


def otlp_json(request):
    return MessageToJson(request, use_integers_for_enums=True, indent=None).encode()


def otlp_request(time, value):
    process = OtelProcess()
    process.meter.create_gauge("temp").set(value, {"room": "hall", "ids": [1, 2]})
    process.meter.create_counter("strokes").add(3)
    process.meter.create_histogram("wait", explicit_bucket_boundaries_advisory=[1.0]).record(2)
    return process.export(time)


WRITERS = {
    "influx": influx,
    "telegraf": telegraf,
    "prometheus": prometheus,
    "home-assistant": home_assistant,
    "senml": senml,
}
