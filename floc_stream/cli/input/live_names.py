"""The names that a worker would give a topic's series, and how a history's names compare."""

import re
from difflib import SequenceMatcher

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.gathering import FROM_THE_START, without_stamps
from floc_stream.engine.observations import Observations
from floc_stream.engine.rollups.settings import Rollup
from floc_stream.engine.rollups.stage import Rollups
from floc_stream.errors import InputError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.records import Records, decode_blocking
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.cluster import Cluster
from floc_stream.kafka.sample import sample_topic
from floc_stream.text import series_name

_SAMPLE = 20_000  # Records.
_MOST_COMPARED = 2000  # Names on each side, in the search for a similar pair.
_LONGEST_COMPARED = 300  # Characters.


def sample_names(
    cluster: Cluster,
    topic: str,
    format: FormatSettings,
    config: PipelineConfig,
) -> set[bytes]:
    """The series among the topic's newest records that a worker would watch."""
    if cluster.topic(topic) is None:
        return set()
    sample = [
        records for records in sample_topic(cluster.connection, topic, _SAMPLE) if len(records)
    ]
    names: set[bytes] = set()
    if config.watches_plain_series:
        for observations in _decoded(sample, format):
            names.update(observations.without_unused_keys().keys)
    if rollups := config.rollups:
        names.update(_rollup_names(sample, format, rollups))
    keys = list(names)
    return {key for key, rule in zip(keys, config.ignoring_rules(keys), strict=True) if not rule}


def compare_names(topic: str, live: set[bytes], history: set[bytes]) -> list[str]:
    """Lines for the user on how well the history's series names match the topic's."""
    if not live:
        return [f"{topic} has no series yet, so the history's names could not be checked"]
    matched = len(live & history)
    lines = [f"the history matches {matched:,} of the {len(live):,} series in a sample of {topic}"]
    if live - history and history - live:
        in_topic, in_history = _most_similar_pair(live - history, history - live)
        lines += [
            "a state serves only a series of exactly the same name. These two differ:",
            f"  in the topic:   {in_topic}",
            f"  in the history: {in_history}",
        ]
    elif live - history:
        lines.append(f"the others, such as {series_name(min(live - history))}, start cold")
    return lines


def _decoded(sample: list[Records], format: FormatSettings) -> list[Observations]:
    decoder = build_decoder(format)
    decoded = [decode_blocking(decoder, records) for records in sample]
    if sample and sum(len(each.rejected) for each in decoded) == sum(map(len, sample)):
        raise InputError(
            f"no record of topic {sample[0].topic} can be read: {decoded[0].rejected[0].reason}. "
            "Give the --format and the fields that run has (the inspect command finds them)"
        )
    return [each.observations for each in decoded if len(each.observations)]


def _rollup_names(
    sample: list[Records], format: FormatSettings, rollups: tuple[Rollup, ...]
) -> list[bytes]:
    format = format.for_rollups(rollups)
    stage = Rollups(rollups, format.naming)
    for observations in _decoded(sample, format):
        stage.add(stage.open_lane(FROM_THE_START), *without_stamps(observations), 0)
    return [name for windows in stage.windows for name in windows.groups.names if name]


def _most_similar_pair(live: set[bytes], history: set[bytes]) -> tuple[str, str]:
    """A live name and a name from the history that are much alike, to show how they differ.

    Comparing all pairs by character would be slow, so about 20 live names each pick one candidate
    by shared words.
    """
    sides = [list(map(series_name, sorted(names)[:_MOST_COMPARED])) for names in (live, history)]
    words = [_words(name) for name in sides[1]]
    pairs = []
    for name in sides[0][:: max(len(sides[0]) // 20, 1)]:
        own = _words(name)
        shares = [len(own & other) / len(own | other) for other in words]
        pairs.append((name, sides[1][shares.index(max(shares))]))
    return max(pairs, key=lambda pair: _similarity(*pair))


def _words(name: str) -> set[str]:
    return {"", *re.findall(r"[^\W\d_]+|\d+", name.casefold())}


def _similarity(one: str, other: str) -> float:
    return SequenceMatcher(None, one[:_LONGEST_COMPARED], other[:_LONGEST_COMPARED]).ratio()
