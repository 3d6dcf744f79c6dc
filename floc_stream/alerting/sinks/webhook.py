"""Posts the incident as JSON, each time that it changes."""

from floc_stream.alerting.sinks.base import Sink
from floc_stream.alerting.update import Update


class Webhook(Sink):
    wants_details = True

    def send(self, updates: list[Update]) -> None:
        for update in updates:
            self.endpoint.request("POST", update.incident)
