"""The config file of a running worker, read again for its rules and windows."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from floc_stream.cli.options import SettingsSource
from floc_stream.engine.config import PipelineConfig, PipelineSettings
from floc_stream.engine.planned.settings import MOST_CALENDAR_BYTES
from floc_stream.settings import Settings

_RELOADED = ("rules", "windows")


class WatchedConfigFile:
    """The config file and the calendar files that it names, for a worker to reload.

    Each path is opened anew every time, since Kubernetes updates a ConfigMap by moving a link.
    """

    def __init__(self, source: SettingsSource) -> None:
        """`source` comes from the run command, and is keyed by that command's parameter names."""
        assert source.config
        self.name = str(source.config)
        self._path, self._source, self._at_start = source.config, source, source.first
        self._calendars: set[Path] = set()
        self._resolve(source.first)
        self.digest_at_start = self.digest()

    def digest(self) -> bytes:
        """A hash of the files' contents, which shows whether any has changed."""
        digest = hashlib.sha256()
        for path in (self._path, *map(self._source.locate, sorted(self._calendars))):
            with suppress(OSError, ValueError), path.open("rb") as file:  # `read` says why.
                digest.update(b"\0" + file.read(2 * MOST_CALENDAR_BYTES))
        return digest.digest()

    def read(self) -> tuple[PipelineConfig, list[str]]:
        """The new config, and the names of the changed settings that a reload does not apply."""
        now = self._source.read()
        # Rollups are not reloaded, but ones that would fail the next start are refused.
        PipelineSettings(*(now[name] for name in PipelineSettings._fields)).resolve(
            locate=self._locate
        )
        differing = (_differing(old, now[name]) for name, old in self._at_start.items())
        return self._resolve(now), sorted(set().union(*differing) - set(_RELOADED))

    def _resolve(self, settings: dict[str, Any]) -> PipelineConfig:
        used = self._at_start | {name: settings[name] for name in _RELOADED}
        pipeline = PipelineSettings(*(used[name] for name in PipelineSettings._fields))
        return pipeline.resolve(used["format"].counter_suffix, self._locate)

    def _locate(self, calendar: Path) -> Path:
        self._calendars.add(calendar)
        return self._source.locate(calendar)


def _differing(old: Settings, new: Settings) -> set[str]:
    names = type(old).model_fields
    return {name.replace("_", "-") for name in names if getattr(old, name) != getattr(new, name)}
