"""aiokafka asks the broker to create every topic that it looks up, and has no setting against it.

A topic that was deleted under the worker would come back with the broker's defaults: one partition,
and for a changelog, deletion by age.
"""

from functools import partial

import aiokafka.client
from aiokafka.protocol.metadata import MetadataRequest


def forbid_topic_creation() -> None:
    aiokafka.client.MetadataRequest = partial(MetadataRequest, allow_auto_topic_creation=False)
