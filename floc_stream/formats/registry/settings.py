"""How to reach the Schema Registry."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr

from floc_stream.settings import Metavar, Settings


class RegistryConnection(Settings):
    # A secret, because it may hold a user and a password.
    registry_url: Annotated[SecretStr | None, Metavar("URL")] = Field(
        None, description="The Schema Registry. Put commas between the URLs of several nodes."
    )
    registry_username: SecretStr | None = Field(
        None, description="The registry's user or API key, for basic authentication."
    )
    registry_password: SecretStr | None = Field(
        None, description="Its password or API secret. Prefer FLOC_REGISTRY_PASSWORD to the flag."
    )
    registry_ca_file: Path | None = Field(
        None, description="PEM certificates to trust for the registry. Else the system's."
    )
    registry_cert_file: Path | None = Field(
        None, description="The PEM client certificate for the registry's mutual TLS."
    )
    registry_key_file: Path | None = Field(
        None, description="That certificate's PEM key, unless the same file holds it."
    )
    registry_key_password: SecretStr | None = Field(None, description="That key's password.")


class RegistrySettings(RegistryConnection):
    output_format: Literal["json", "avro"] = Field(
        "json",
        description="Of run's events; avro needs --registry-url. scan and inspect ignore it.",
    )
