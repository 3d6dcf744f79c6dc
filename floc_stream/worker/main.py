"""Starting and stopping a worker process."""

import asyncio
import gc
import logging
import signal
import socket
from zoneinfo import ZoneInfo

from aiokafka.errors import KafkaError

from floc_stream.errors import FlocError, InputError
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.output import build_encoder
from floc_stream.formats.times import to_microseconds
from floc_stream.kafka.cluster import Cluster
from floc_stream.web.server import listen
from floc_stream.worker.context import Context, WantedConfig
from floc_stream.worker.durability.writer import describe
from floc_stream.worker.input.advice import Advisor
from floc_stream.worker.operator import Operator
from floc_stream.worker.reloading import ConfigFile, Reloader
from floc_stream.worker.requirements import require_enough_brokers
from floc_stream.worker.settings import Job
from floc_stream.worker.stats import Stats
from floc_stream.worker.topics import Topics
from floc_stream.worker.warm import warm_up
from floc_stream.worker.watchdog import exit_if_blocked
from floc_stream.worker.web import server
from floc_stream.writing import make_data_folder

log = logging.getLogger(__name__)


def run_worker(job: Job, config_file: ConfigFile | None = None) -> None:
    """Run until SIGTERM or SIGINT. Faust's threads outlive this call, so end the process next."""
    settings = job.worker
    publish_from = _publish_from(job)
    decoder = build_decoder(job.format)
    for_rollups = job.format.for_rollups(job.config.rollups)
    rollup_decoder = build_decoder(for_rollups) if job.config.rollups else None
    encoder = build_encoder(job.format, settings.output, job.config.kinds)
    listener = listen(settings.web_host, settings.web_port)
    make_data_folder(settings.data_dir / settings.app_id)
    cluster = Cluster(job.connection, settings.stall_timeout)
    require_enough_brokers(cluster)
    topics = Topics(cluster, job)
    warm_up([job.config])
    wanted, advisor = WantedConfig(job, topics), Advisor(job, topics)
    # Copy primed states before joining the group, where a large copy would hold up other workers.
    for primed in wanted.primed.values():
        primed.refresh()
    context = Context(
        job, topics, decoder, rollup_decoder, encoder, advisor, Stats(), wanted, publish_from
    )
    try:
        asyncio.new_event_loop().run_until_complete(_serve(context, listener, config_file))
    except KafkaError as error:
        raise FlocError(f"Kafka refused the worker: {describe(error)}") from None
    log.info("stopped")


async def _serve(context: Context, listener: socket.socket, config_file: ConfigFile | None) -> None:
    settings, port = context.job.worker, listener.getsockname()[1]
    operator, reloader = Operator(context, port), Reloader(context, config_file)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reloader.ask)
    for stop_signal in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(stop_signal, operator.stop)
    exit_if_blocked(asyncio.get_running_loop(), settings.stall_timeout)
    await server.serve(listener, operator)
    log.info(
        "watching %s, publishing to %s; status at %s",
        ", ".join(settings.inputs),
        settings.output,
        operator.app.conf.canonical_url,
    )
    # Batches create many short-lived objects and few cycles; frequent collection only costs time.
    gc.freeze()
    gc.set_threshold(200_000)
    await operator.run(reloader.run())


def _publish_from(job: Job) -> int | None:
    if job.worker.publish_from in (None, "now"):
        return None
    try:
        return to_microseconds(job.worker.publish_from, ZoneInfo(job.format.timezone))
    except ValueError as error:
        raise InputError(f"--publish-from: {error}") from None
