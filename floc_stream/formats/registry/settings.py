"""How to reach the Schema Registry."""

from floc_stream.settings import Settings


class RegistrySettings(Settings):
    pass
