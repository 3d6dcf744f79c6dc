"""Decoding a sample of a topic as a worker would, to show its series and rejected records."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from floc_stream.errors import InputError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.inference.guess import documents_of, guess_format
from floc_stream.formats.inference.topic_fields import Document, TopicFields
from floc_stream.formats.records import Records, decode_blocking
from floc_stream.formats.settings import FieldSettings, FormatSettings
from floc_stream.formats.values import quoted


@dataclass
class Series:
    values: list[tuple[int, float]] = field(default_factory=list)
    partitions: set[int] = field(default_factory=set)


class Findings:
    """The settings that suit a sample, and what decoding it with them gives.

    Settings that the user gave are kept, and the others are guessed.
    """

    def __init__(self, partitions: list[Records], given: FormatSettings) -> None:
        sample = _joined(partitions)
        self.null_keys = sum(key is None for key in sample.keys)
        spans = [(len(each), np.ptp(each.timestamps) / 1000) for each in partitions if len(each)]
        self._rate_by_kafka = sum(count / max(seconds, 1.0) for count, seconds in spans)
        own = {name: getattr(given, name) for name in given.model_fields_set}
        format = own.get("format") or guess_format(sample)
        if format is None:
            example = next(filter(None, sample.values), None)
            if example is None:
                raise InputError(f"the sampled records of {sample.topic} have no values")
            raise InputError(f"no known format fits {sample.topic}; a value is {quoted(example)}")
        own["format"] = format
        self.fields = TopicFields(_documents(FormatSettings.parse(own), sample))
        self.settings = FormatSettings.parse(self.fields.choose(given) | own)
        self.series: dict[bytes, Series] = defaultdict(Series)
        self.reasons: Counter[str] = Counter()
        self.missing = 0
        self._decode(partitions)

    @property
    def choice(self) -> dict[str, Any]:
        """The settings that `run` needs, except the registry's, which may be secret."""
        values = {name: getattr(self.settings, name) for name in FieldSettings.model_fields}
        chosen = {n: v for n, v in values.items() if v != FieldSettings.model_fields[n].default}
        return {"format": self.settings.format, **chosen}

    @property
    def records_a_second(self) -> float:
        """The rate by the records' time field if they have one, and else by Kafka's timestamps."""
        seconds = self.fields.seconds(self.settings.time_path)
        return self.fields.rows / seconds if seconds else self._rate_by_kafka

    def _decode(self, partitions: list[Records]) -> None:
        decoder = build_decoder(self.settings)
        for records in filter(len, partitions):
            decoded = decode_blocking(decoder, records)
            self.reasons.update(each.reason for each in decoded.rejected)
            found = decoded.observations
            columns = (found.series.tolist(), found.times.tolist(), found.values.tolist())
            for index, time, value in zip(*columns, strict=True):
                if math.isfinite(value):
                    self.series[found.keys[index]].values.append((time, value))
                    self.series[found.keys[index]].partitions.add(records.partition)
                else:
                    self.missing += 1


def _documents(settings: FormatSettings, sample: Records) -> list[Document]:
    if settings.format != "registry":
        return list(documents_of(settings.format, sample))
    if settings.registry_url is None:
        raise InputError(
            f"{sample.topic} is in --format registry: add --registry-url to see its fields"
        )

    from floc_stream.formats.registry.decoder import RegistryDecoder

    decoder = RegistryDecoder(settings)
    return [
        Document(sample.keys[row], document, sample.headers[row])
        for row in range(len(sample))
        for document in decoder.documents(sample.select([row]))
    ]


def _joined(partitions: list[Records]) -> Records:
    return Records(
        partitions[0].topic,
        0,
        np.arange(sum(map(len, partitions))),
        np.concatenate([records.timestamps for records in partitions]),
        [key for records in partitions for key in records.keys],
        [value for records in partitions for value in records.values],
        [headers for records in partitions for headers in records.headers],
    )
