"""Prometheus metrics: what defines one, and the answer to a scrape."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector


@dataclass(frozen=True)
class Definition:
    name: str
    kind: str
    labels: tuple[str, ...]
    meaning: str

    def with_values(self, values: Mapping[tuple[Any, ...], float | None]) -> Metric:
        """A counter or gauge. A value that is not known is left out."""
        family = CounterMetricFamily if self.kind == "counter" else GaugeMetricFamily
        metric = family(self.name, self.meaning, labels=self.labels)
        for labels, value in values.items():
            if value is not None:
                metric.add_metric(list(map(str, labels)), value)
        return metric


@dataclass(eq=False)
class _Scrape(Collector):
    metrics: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return [*self.metrics, *ProcessCollector(registry=None).collect()]


def exposition(metrics: Iterable[Metric]) -> bytes:
    """These metrics and the process's own, in Prometheus' text format."""
    return generate_latest(_Scrape(metrics))
