"""Taking new rules and windows from the config file, on SIGHUP and when the file changes."""

import asyncio
import logging
from contextlib import suppress
from typing import Protocol

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.routing import routing_of
from floc_stream.errors import FlocError, InputError
from floc_stream.formats.output import kinds_taken_by
from floc_stream.worker.context import Context
from floc_stream.worker.settings import Job
from floc_stream.worker.warm import warm_up

log = logging.getLogger(__name__)

_POLL_SECONDS = 2.0


class ConfigFile(Protocol):
    """The --config file, as the command line supplies it. Its methods block."""

    name: str
    digest_at_start: bytes

    def digest(self) -> bytes:
        """A hash of the file's content, and of the calendars that it names."""

    def read(self) -> tuple[PipelineConfig, list[str]]:
        """Return the new config, and the changed settings that need a restart.

        Raises InputError if the file is not valid.
        """


class Reloader:
    def __init__(self, context: Context, file: ConfigFile | None) -> None:
        self._context, self._file = context, file
        self._is_asked = asyncio.Event()

    def ask(self) -> None:
        """Request a reload, even if the file has not changed."""
        if self._file is None:
            log.warning("there is nothing to reload, as no --config file was given")
        self._is_asked.set()

    async def run(self) -> None:
        if (file := self._file) is None:
            return
        taken = last_seen = file.digest_at_start
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._is_asked.wait(), _POLL_SECONDS)
            digest = await asyncio.to_thread(file.digest)
            # Wait for two polls to agree: a file that is being written may be empty or half there,
            # and yet be valid.
            has_settled, last_seen = digest == last_seen, digest
            if self._is_asked.is_set() or (has_settled and digest != taken):
                self._is_asked.clear()
                taken = digest
                await self._reload(file)

    async def _reload(self, file: ConfigFile) -> None:
        stats, wanted = self._context.stats, self._context.wanted
        try:
            config, needing_restart = await asyncio.to_thread(self._read_and_check, file)
            is_new = config != wanted.pipeline
            wanted.change(config)
        except Exception as error:  # Whatever the file holds, the worker goes on.
            cause = (
                error if isinstance(error, FlocError) else f"{type(error).__name__} as it was read"
            )
            stats.reloads["refused"] += 1
            stats.is_config_refused = True
            log.error(
                "%s was refused, and the rules and windows stay as they were: %s", file.name, cause
            )
            return
        stats.reloads["taken"] += 1
        stats.is_config_refused, stats.needing_restart = False, needing_restart
        log.info(
            "reloaded %s: its rules and windows %s",
            file.name,
            "now apply" if is_new else "are as they were",
        )
        if needing_restart:
            log.warning("these settings need a restart to change: %s", ", ".join(needing_restart))

    def _read_and_check(self, file: ConfigFile) -> tuple[PipelineConfig, list[str]]:
        config, needing_restart = file.read()
        if lacking := config.kinds - kinds_taken_by(self._context.encode_event):
            raise InputError(f"the output's Avro schema lacks the kind {min(lacking)}")
        _require_same_input(self._context.job, config)
        warm_up([config])
        return config, needing_restart


def _require_same_input(job: Job, config: PipelineConfig) -> None:
    """Refuse contexts that need other records in a partition than it has been getting."""
    old, new = (routing_of(each, job.format.naming) or "series" for each in (job.config, config))
    if old != new:
        raise InputError(
            f"its rules need the input partitioned by {new}, and it is by {old}. "
            + job.worker.reset_advice(job.worker.inputs[0])
        )
    changed = {*job.config.context_fields} ^ {*config.context_fields}
    if changed := changed | {*job.config.state_fields} ^ {*config.state_fields}:
        raise InputError(
            "its rules change which fields are read as a state, a mode or a load "
            f"({', '.join(sorted(changed))}), and that needs a restart"
        )
