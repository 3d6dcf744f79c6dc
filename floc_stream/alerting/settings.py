"""The alert service's settings."""

from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from floc_stream.kafka.cluster import TopicName, TopicSettings, legal_name
from floc_stream.settings import Duration, Metavar, is_http_url


def _one_a_line(value: object) -> object:
    return value.split() if isinstance(value, str) else value


def _checked(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    if not (is_http_url(text) and text.isascii() and " " not in text):
        raise ValueError("should be an http or https URL")
    return url


def _absolute(address: str) -> str:
    """Alertmanager refuses every alert whose link has no scheme."""
    address = quote(address.strip(), safe="%/:?#[]@!$&'()*+,;=")
    return address if "://" in address or not address else f"http://{address}"


Url = Annotated[SecretStr, AfterValidator(_checked)]
Urls = Annotated[tuple[Url, ...], BeforeValidator(_one_a_line), Metavar("URL")]


class AlertSettings(TopicSettings):
    incidents_topic: Annotated[TopicName | None, Metavar("TOPIC")] = Field(
        None, description="The compacted topic for incidents. Default: TOPIC-incidents."
    )
    alertmanager: Urls = Field((), description="An Alertmanager. Repeat it for each of a cluster.")
    webhook: Urls = Field((), description="A URL to post incidents to. Repeat it for more.")
    webhook_format: Literal["auto", "json", "slack", "teams"] = Field(
        "auto", description="auto knows Slack and Teams by their hosts, and sends others JSON."
    )
    grafana: Annotated[Url | None, Metavar("URL")] = Field(
        None, description="A Grafana, to annotate with incidents."
    )
    grafana_token: SecretStr | None = Field(None, description="Its service account's token.")
    external_url: Annotated[Annotated[str, AfterValidator(_absolute)] | None, Metavar("URL")] = (
        Field(None, description="Where people reach the page of incidents. Alerts link to it.")
    )
    session_timeout: Duration = Field(
        30.0, description="How long a standby waits before it replaces a copy that is silent."
    )
    web_host: Annotated[str, Metavar("HOST")] = Field(
        "127.0.0.1", description="The address that HTTP binds to."
    )
    web_port: Annotated[int, Metavar("PORT")] = Field(
        6070, ge=0, le=65535, description="The HTTP port; 0 takes a free one."
    )

    @property
    def incidents(self) -> str:
        """The incidents topic's name, which is also the group id and the transactional id."""
        return self.incidents_topic or f"{self.topic}-incidents"

    @property
    def state_topic(self) -> str:
        return f"{self.incidents}-state"

    @model_validator(mode="after")
    def _topics_are_usable(self) -> Self:
        if self.topic in (self.incidents, legal_name(self.state_topic)):
            raise ValueError("the incidents need a topic other than that of the events")
        return self
