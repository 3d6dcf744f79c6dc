"""The incident as JSON, each time that it changes."""

from floc_stream.alerting.sinks.base import Sink
from floc_stream.incidents.model import Incident


class Webhook(Sink):
    wants_details = True

    def send(self, incidents: list[Incident]) -> None:
        for incident in incidents:
            self.request("POST", incident)
