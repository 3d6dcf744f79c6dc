"""What an app knows already, which `prime` holds its history against."""

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.state import HEADER
from floc_stream.kafka.cluster import Cluster
from floc_stream.worker.durability.mark import CONFIG_KEY, STATE_PREFIX, decode_config
from floc_stream.worker.durability.reset import changelog_records
from floc_stream.worker.primed.fit import Origin, learnt_span_of
from floc_stream.worker.primed.topic import read_primed
from floc_stream.worker.settings import AppSettings


class Existing:
    """The states of an input's series that workers have saved, or that wait in the primed topic."""

    def __init__(self, cluster: Cluster, app: AppSettings, source: str) -> None:
        self._saved: dict[bytes, bytes] = {}
        self._primed: dict[bytes, tuple[Origin, float]] = {}
        config = None
        for _, key, value in changelog_records(cluster, app, source):
            if key == CONFIG_KEY:
                config = value
            elif key.startswith(STATE_PREFIX):
                self._saved[key.removeprefix(STATE_PREFIX)] = (value or b"")[: HEADER.itemsize]
        self.config: PipelineConfig | None = decode_config(config).pipeline if config else None
        """What the app last ran under, if it has run."""
        topic = app.primed(source)
        for each in read_primed(cluster, topic) if cluster.topic(topic) else ():
            origin = each.origin
            self._primed[each.key] = origin, learnt_span_of(each.state, origin.shape)

    def knows_as_much(self, key: bytes, state: bytes, origin: Origin) -> bool:
        """True if the series has a state that this one, learnt under `origin`, would not better."""
        known = [learnt_span_of(saved, origin.shape)] if (saved := self._saved.get(key)) else []
        if (primed := self._primed.get(key)) and primed[0] in (origin, Origin(origin.shape, b"")):
            known.append(primed[1])
        return bool(known) and max(known) >= learnt_span_of(state, origin.shape)
