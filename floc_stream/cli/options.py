"""Flags, FLOC_* variables and config file keys, all derived from the settings' definitions."""

import functools
import os
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

import click
from click.core import ParameterSource
from pydantic import Field, SecretStr
from pydantic.fields import FieldInfo

from floc_stream.errors import InputError
from floc_stream.settings import Metavar, Settings, flag

# Every command's settings: one config file may serve them all.
ALL_SETTINGS: dict[str, FieldInfo] = {}


def variable(name: str) -> str:
    return "FLOC_" + name.upper()


@dataclass(frozen=True)
class SettingsSource:
    """Where a command's settings came from."""

    config: Path | None
    first: dict[str, Any]
    """Each Settings as it was first read, by the name of its parameter or NamedTuple field."""
    read: Callable[[], dict[str, Any]]
    """Reads them anew."""

    def locate(self, path: Path) -> Path:
        """Finds a file that the config names: beside the config, or else in the working folder."""
        beside = self.config.parent / path if self.config else path
        return beside if os.path.lexists(beside) else path


def with_settings(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of each parameter that is annotated with a Settings class.

    A parameter may also be a NamedTuple of such classes. One that is annotated with SettingsSource
    is given that.
    """
    hints = get_type_hints(function)
    groups = dict(_groups_in(hints))
    fields = {name: info for group in groups.values() for name, info in group.model_fields.items()}
    fields = dict(_with_secret_files(fields))
    ALL_SETTINGS.update(fields)

    def read(config: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
        given: dict[str, Any] = {}
        for source in (_from_file(config), _from_environment(fields), flags):
            given |= _with_secrets_unread(source, fields)
        given = {k: v.read(k) if isinstance(v, _SecretFile) else v for k, v in given.items()}
        return {
            parameter: group.parse({n: given[n] for n in group.model_fields if n in given}, flag)
            for parameter, group in groups.items()
        }

    @functools.wraps(function)
    def command(config: Path | None, **arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in fields if _has_flag(fields[name])}
        typed = {name: value for name, value in flags.items() if is_typed(name)}
        read_all = functools.partial(read, config, typed)
        source = SettingsSource(config, read_all(), read_all)
        for name, hint in hints.items():
            if name in groups:
                arguments[name] = source.first[name]
            elif hasattr(hint, "_fields"):
                arguments[name] = hint(*(source.first[each] for each in hint._fields))
            elif hint is SettingsSource:
                arguments[name] = source
        function(**arguments)

    command = click.option(
        "--config",
        envvar=variable("config"),
        type=click.Path(path_type=Path),
        metavar="FILE.toml",
        help="Settings from a file. A flag wins over a FLOC_* variable, and that over the file.",
    )(command)
    for name, info in reversed(fields.items()):
        if _has_flag(info):
            command = _option(name, info)(command)
    return command


def _groups_in(hints: dict[str, Any]) -> Iterator[tuple[str, type[Settings]]]:
    for name, hint in hints.items():
        if hasattr(hint, "_fields"):
            yield from _groups_in(get_type_hints(hint))
        elif isinstance(hint, type) and issubclass(hint, Settings):
            yield name, hint


@dataclass(frozen=True)
class _SecretFile:
    path: Path

    def read(self, name: str) -> str:
        # The path is not shown: it may be the secret itself, given to the wrong setting.
        try:
            return self.path.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise InputError(f"cannot read {flag(name)}-file: {cause}") from None


def is_secret(info: FieldInfo) -> bool:
    return SecretStr in _nested(info.annotation)


def _has_secret_file(info: FieldInfo) -> bool:
    return is_secret(info) and _metavar(info) != "FILE"


def _with_secret_files(fields: dict[str, FieldInfo]) -> Iterator[tuple[str, FieldInfo]]:
    """Adds a NAME_file setting for each secret, since other users can see a command line."""
    for name, info in fields.items():
        yield name, info
        if _has_secret_file(info):
            file_field = Field(None, description=f"A file that holds {flag(name)}.")
            yield f"{name}_file", FieldInfo.from_annotated_attribute(Path, file_field)


def _with_secrets_unread(source: dict[str, Any], fields: dict[str, FieldInfo]) -> dict[str, Any]:
    """Replaces each NAME_file by an unopened _SecretFile under NAME.

    A secret and its file thus override each other as one setting, and only the file that wins is
    opened.
    """
    found = dict(source)
    for name, info in fields.items():
        if _has_secret_file(info) and (path := found.pop(f"{name}_file", None)) is not None:
            if name in found:
                raise InputError(f"give {flag(name)} or {flag(name)}-file, not both")
            found[name] = _SecretFile(Path(str(path)))
    return found


def default_text(info: FieldInfo) -> str:
    """A setting's default as a user would type it; empty if it has none."""
    default = info.default
    if info.is_required() or default is None or default is False or default == ():
        return ""
    if default is True:
        return "on"
    if isinstance(default, tuple):
        return ",".join(map(str, default))
    if _metavar(info) == "DURATION":
        return f"{default / 86400:g}d" if default >= 86400 else f"{default:g}s"
    return f"{default:g}" if isinstance(default, float) else str(default)


def _has_flag(info: FieldInfo) -> bool:
    """A field with exclude=True has a structure that only the config file can hold."""
    return not info.exclude


def _repeats(info: FieldInfo) -> bool:
    """Whether the flag may be repeated. A tuple of whole numbers is given once, with commas."""
    return get_origin(info.annotation) is tuple and get_args(info.annotation)[0] is not int


def _option(name: str, info: FieldInfo) -> Callable[[Any], Any]:
    note = "required" if info.is_required() else default_text(info)
    if note and not info.is_required():
        note = f"default: {note}"
    text = f"{info.description} [{note}]" if note else info.description
    if info.annotation in (bool, bool | None):
        return click.option(f"{flag(name)}/--no-{flag(name)[2:]}", name, help=text)
    return click.option(
        flag(name), name, multiple=_repeats(info), metavar=_metavar(info), help=text
    )


def _metavar(info: FieldInfo) -> str:
    for part in (*reversed(info.metadata), *_nested(info.annotation)):
        if isinstance(part, Metavar):
            return part.name
    for part in _nested(info.annotation):
        if get_origin(part) is Literal:
            return "|".join(get_args(part))
        if part in (int, float, Path):
            return {int: "N", float: "NUMBER", Path: "PATH"}[part]
    return "TEXT"


def _nested(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _nested(argument)


def is_typed(name: str) -> bool:
    """Whether this setting's flag is on the command line."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def _from_environment(fields: dict[str, FieldInfo]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, info in fields.items():
        if _has_flag(info) and (text := os.environ.get(variable(name))):
            # A query has its own commas, and so may a time's name: "Date Time, GMT-05:00".
            is_list = _repeats(info) and _metavar(info) != "PROMQL" and name != "time_field"
            found[name] = [part.strip() for part in text.split(",")] if is_list else text
    return found


def _from_file(path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has values that are nested too deeply, or too long") from None
    settings = {key.replace("-", "_"): value for key, value in table.items()}
    for key in settings.keys() - ALL_SETTINGS.keys():
        if isinstance(settings[key], dict):
            raise InputError(f"{path}: settings stand at the top level, not under [{key}]")
        hint = "".join(f" (is it {near}?)" for near in get_close_matches(key, ALL_SETTINGS, 1))
        raise InputError(f"{path}: {key} is not a setting{hint}")
    return settings
