"""How to reach the cluster: set once, and translated for both client libraries."""

from typing import Annotated, Any

from pydantic import Field

from floc_stream.settings import Metavar, Settings


class Connection(Settings):
    brokers: Annotated[str, Metavar("HOST:PORT")] = Field(
        "localhost:9092", min_length=1, description="Bootstrap brokers, with commas between."
    )

    def confluent_config(self) -> dict[str, Any]:
        return {"bootstrap.servers": self.brokers}

    def aiokafka_options(self) -> dict[str, Any]:
        return {"bootstrap_servers": [broker.strip() for broker in self.brokers.split(",")]}
