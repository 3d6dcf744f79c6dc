"""Reading back what a worker published, whichever output format it has."""

from collections.abc import Callable
from functools import cache

from floc_stream.formats.registry import needs_extra
from floc_stream.formats.registry.settings import RegistryConnection


def event_reader(registry: RegistryConnection) -> Callable[[bytes], bytes]:
    """Returns a function that gives a published value as JSON, whether it is JSON or Avro."""

    @cache
    def avro_reader() -> Callable[[bytes], bytes]:
        with needs_extra():
            from floc_stream.formats.registry.events import EventReader
        return EventReader(registry)

    return lambda value: avro_reader()(value) if value.startswith(b"\0") else value
