"""Which server to ask, how to log in to it, and what to ask for."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from floc_stream.settings import Duration, Metavar, Names, Settings, to_seconds

Step = Annotated[
    Annotated[float, Field(ge=0.001)] | Literal["raw"] | None,
    BeforeValidator(lambda value: value if value == "raw" else to_seconds(value)),
    Metavar("DURATION|raw"),
]


class PrometheusSettings(Settings):
    # A secret, because it may hold a user and a password.
    prometheus: Annotated[SecretStr | None, Metavar("URL")] = Field(
        None, description="A server with Prometheus' query API, to read instead of a file."
    )
    query: Annotated[Names, Metavar("PROMQL")] = Field(
        (), description="The series to read from it. Repeat the flag for more."
    )
    step: Step = Field(
        None,
        description="The time between the values read, or raw for a selector's own samples. "
        "Default: raw if those are few enough, and else up to 5m.",
    )
    prometheus_username: SecretStr | None = Field(None, description="For basic authentication.")
    prometheus_password: SecretStr | None = Field(None, description="That user's password.")
    prometheus_token: SecretStr | None = Field(None, description="A bearer token.")
    prometheus_tenant: str | None = Field(
        None,
        description="For Mimir, Cortex and Thanos: the X-Scope-OrgID and THANOS-TENANT headers.",
    )
    prometheus_ca_file: Path | None = Field(
        None, description="PEM certificates to trust for the server. Else the system's."
    )
    prometheus_cert_file: Path | None = Field(
        None, description="The PEM client certificate for the server's mutual TLS."
    )
    prometheus_key_file: Path | None = Field(
        None, description="That certificate's PEM key, unless the same file holds it."
    )

    @model_validator(mode="after")
    def _has_one_login(self) -> Self:
        if self.prometheus_token and self.prometheus_username:
            raise ValueError("give --prometheus-token or --prometheus-username, not both")
        return self


class FollowSettings(Settings):
    follow: bool = Field(
        False, description="Keep sending the query's new samples, from where the last run stopped."
    )
    follow_delay: Duration = Field(
        60.0, ge=0.1, description="How long --follow waits for samples that reach the server late."
    )
