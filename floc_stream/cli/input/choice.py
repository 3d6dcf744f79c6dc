"""Which of the three sources a command was given, and whether its flags fit that one."""

from collections.abc import Iterable
from typing import Literal

from floc_stream.cli.input.scan_settings import RangeSettings
from floc_stream.cli.options import is_typed
from floc_stream.errors import InputError
from floc_stream.files.settings import FileSettings
from floc_stream.formats.settings import FormatSettings
from floc_stream.kafka.connection import Connection
from floc_stream.prometheus.settings import PrometheusSettings
from floc_stream.settings import flag

SourceKind = Literal["file", "topic", "query"]

_FLAGS: dict[SourceKind, set[str]] = {
    "file": {*FileSettings.model_fields},
    "topic": {*RangeSettings.model_fields, *FormatSettings.model_fields, *Connection.model_fields},
    "query": {*PrometheusSettings.model_fields, "from", "until", "timezone", "label_pattern"},
}


def choose_source(
    files: tuple[str, ...],
    wanted: RangeSettings,
    server: PrometheusSettings,
    needed_anyway: Iterable[str] = (),
) -> SourceKind:
    """Decides what to read, and refuses flags that belong to another kind of source.

    Only flags are checked, since a config file or the environment may serve every kind.
    `needed_anyway` names the settings that the command uses whatever the source is.
    """
    kind: SourceKind
    if files:
        kind = "file"
    elif wanted.topic and (is_typed("topic") or not server.prometheus):
        kind = "topic"
    elif server.prometheus:
        kind = "query"
    else:
        raise InputError("give a FILE to read, or --topic, or --prometheus")
    for name in sorted(set().union(*_FLAGS.values()) - _FLAGS[kind] - set(needed_anyway)):
        if is_typed(name):
            raise InputError(f"{flag(name)} does not apply to a {kind}")
    return kind
