"""How to reach the cluster: set once, and translated for both client libraries."""

import re
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, SecretStr, model_validator

from floc_stream.errors import InputError
from floc_stream.kafka import tls
from floc_stream.kafka.properties import read_properties
from floc_stream.settings import Metavar, Names, Settings, flag, reveal

if TYPE_CHECKING:
    from floc_stream.kafka.oauth import Tokens

_ANY_CASE = BeforeValidator(lambda value: value.upper() if isinstance(value, str) else value)
_FILE = Metavar("FILE")
_TOKEN_URL = r"https?://[^\s/@]+(/\S*)?"
_EXTENSION = r"(?!auth=)[A-Za-z]+=[ -~]+"  # RFC 7628.

Protocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]


class Connection(Settings):
    model_config = ConfigDict(hide_input_in_errors=True)

    brokers: Annotated[str, Metavar("HOST:PORT")] = Field(
        "localhost:9092", min_length=1, description="Bootstrap brokers, with commas between."
    )
    client_properties: Annotated[Path | None, _FILE] = Field(
        None, description="A Kafka client.properties file. Other settings win over it."
    )
    security_protocol: Annotated[Protocol | None, _ANY_CASE] = Field(
        None, description="Default: SASL_SSL with a login, SSL with an --ssl-* flag, or PLAINTEXT."
    )
    ssl_ca: Annotated[str | None, _FILE] = Field(
        None, repr=False, description="Certificates to trust, PEM or PKCS12. Default: the system's."
    )
    ssl_ca_password: SecretStr | None = Field(None, description="For a PKCS12 --ssl-ca.")
    ssl_cert: Annotated[str | None, _FILE] = Field(
        None, repr=False, description="The client's certificate for mutual TLS, PEM or PKCS12."
    )
    ssl_key: Annotated[SecretStr | None, _FILE] = Field(
        None, description="The client's key in PEM, unless --ssl-cert holds it."
    )
    ssl_key_password: SecretStr | None = Field(
        None, description="For an encrypted key, or a PKCS12 --ssl-cert."
    )
    ssl_check_hostname: bool = Field(
        True, description="Require that a broker's certificate names its host."
    )
    sasl_mechanism: Annotated[Mechanism | None, _ANY_CASE] = Field(
        None, description="Default: OAUTHBEARER with --oauth-token-url, else PLAIN."
    )
    sasl_username: str | None = Field(None, description="For PLAIN and SCRAM.")
    sasl_password: SecretStr | None = Field(None, description="For PLAIN and SCRAM.")
    oauth_token_url: Annotated[str | None, Metavar("URL")] = Field(
        None, repr=False, description="The endpoint that grants tokens for client credentials."
    )
    oauth_client_id: str | None = Field(None, description="For the token endpoint.")
    oauth_client_secret: SecretStr | None = Field(None, description="For the token endpoint.")
    oauth_scope: str | None = Field(None, description="The scope to ask the token endpoint for.")
    oauth_extension: Annotated[Names, Metavar("NAME=VALUE")] = Field(
        (), description="A SASL extension to send with the token. Repeat the flag for more."
    )

    @property
    def protocol(self) -> str:
        if self.security_protocol:
            return self.security_protocol
        if self._given("sasl_", "oauth_"):
            return "SASL_SSL"  # A password crosses the network in the clear only on request.
        return "SSL" if self._given("ssl_") else "PLAINTEXT"

    @property
    def uses_tls(self) -> bool:
        return self.protocol.endswith("SSL")

    @property
    def mechanism(self) -> str | None:
        if not self.protocol.startswith("SASL"):
            return None
        return self.sasl_mechanism or ("OAUTHBEARER" if self._given("oauth_") else "PLAIN")

    @property
    def addresses(self) -> list[str]:
        """Each broker's HOST:PORT, without the listener's name that aiokafka would not accept.

        Java and librdkafka allow such a name, as in SSL://host:9093.
        """
        found = (broker.strip().rpartition("://")[2] for broker in self.brokers.split(","))
        return list(filter(None, found))

    def confluent_config(self) -> dict[str, Any]:
        config = {"bootstrap.servers": ",".join(self.addresses), "security.protocol": self.protocol}
        if self.uses_tls:
            config |= self._tls.confluent_config()
        if self.mechanism:
            config["sasl.mechanism"] = self.mechanism
        if self.mechanism == "OAUTHBEARER":
            config |= self._tokens.confluent_config()
        elif self.mechanism:
            config["sasl.username"] = self.sasl_username or ""
            config["sasl.password"] = reveal(self.sasl_password)
        return config

    def aiokafka_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"bootstrap_servers": self.addresses}
        options["security_protocol"] = self.protocol
        if self.uses_tls:
            options["ssl_context"] = self._tls.context
        if self.mechanism:
            options["sasl_mechanism"] = self.mechanism
        if self.mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = self._tokens.aiokafka_provider()
        elif self.mechanism:
            options["sasl_plain_username"] = self.sasl_username
            options["sasl_plain_password"] = reveal(self.sasl_password)
        return options

    @cached_property
    def _tls(self) -> tls.Tls:
        trusted = self._own_certificates() or tls.system_certificates()
        if not trusted:
            raise InputError("this system has no trusted certificates: give --ssl-ca")
        key, password = reveal(self.ssl_key), reveal(self.ssl_key_password)
        identity = tls.read_identity(self.ssl_cert, key, password) if self.ssl_cert else None
        return tls.Tls(trusted, identity, self.ssl_check_hostname)

    @cached_property
    def _tokens(self) -> "Tokens":
        from floc_stream.kafka.oauth import Tokens

        return Tokens(
            self.oauth_token_url or "",
            self.oauth_client_id or "",
            reveal(self.oauth_client_secret),
            self.oauth_scope,
            dict(pair.split("=", 1) for pair in self.oauth_extension),
            tls.trusting(tls.system_certificates() + self._own_certificates()),
        )

    def _own_certificates(self) -> str:
        return tls.read_trusted(self.ssl_ca, reveal(self.ssl_ca_password)) if self.ssl_ca else ""

    def _given(self, *prefixes: str) -> list[str]:
        """The names of the settings with these prefixes that differ from their defaults."""
        return [
            name
            for name, info in type(self).model_fields.items()
            if name.startswith(prefixes) and getattr(self, name) != info.default
        ]

    @model_validator(mode="before")
    @classmethod
    def _add_properties(cls, values: dict[str, Any]) -> dict[str, Any]:
        path, protocol = values.get("client_properties"), values.get("security_protocol")
        if not isinstance(path, str | Path):
            return values
        return read_properties(Path(path), protocol and str(protocol)) | values

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        unused = [] if self.uses_tls else self._given("ssl_")
        unused += [] if self.mechanism else self._given("sasl_", "oauth_")
        if unused:
            raise ValueError(f"{flag(unused[0])} has no use with the protocol {self.protocol}")
        needed = ["sasl_username", "sasl_password"] if self.mechanism else []
        if self.mechanism == "OAUTHBEARER":
            needed = ["oauth_token_url", "oauth_client_id", "oauth_client_secret"]
        if missing := [flag(name) for name in needed if not getattr(self, name)]:
            raise ValueError(f"SASL {self.mechanism} needs {' and '.join(missing)}")
        if self.ssl_key and not self.ssl_cert:
            raise ValueError("--ssl-key needs --ssl-cert")
        if not self.addresses:
            raise ValueError("--brokers should be HOST:PORT, with commas between")
        if self.oauth_token_url and not re.fullmatch(_TOKEN_URL, self.oauth_token_url):
            raise ValueError("--oauth-token-url should be an https or http URL, with no login")
        if not all(re.fullmatch(_EXTENSION, pair) for pair in self.oauth_extension):
            raise ValueError("--oauth-extension should be NAME=VALUE, with a name of letters")
        return self
