"""A Protobuf schema's files as descriptors, in whichever form the registry serves them.

Asked for format=serialized, Confluent's registry gives a descriptor in base64. Apicurio gives each
file as it was registered: in base64 or as .proto text, and one schema may mix the two.
"""

import base64
import re
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.message import DecodeError

# A schema may import files from these folders without a reference. Each is mapped to the package
# that holds their generated modules.
_BUILT_IN = {"google/": "", "confluent/": "confluent_kafka.schema_registry."}
_QUOTED_FILE = re.compile(r"""["']([\w/]+\.proto)["']""")

# protoc runs in a process of its own, since it writes its errors to stderr and may abort.
_PROTOC = "import sys; from grpc_tools.protoc import main; sys.exit(main(sys.argv))"
_PROTOC_SECONDS = 30
_SOURCE = "floc-source.proto"
_WARNING = re.compile(r"^W\d{4} |warning:", re.IGNORECASE)  # From its logger, or its parser.

# Text that was printed from a descriptor may spell a map out as a message with this option, which
# protoc refuses. So an option that changes nothing for us marks its place while it is compiled.
_MAP_ENTRY = re.compile(r"\boption\s+map_entry\b")
_STAND_IN = "no_standard_descriptor_accessor"


def descriptors(texts: dict[str, str]) -> list[Any]:
    """Each file's descriptor, after those that it imports. `texts` must be in that order too.

    Raises ValueError for a file that cannot be read.
    """
    files: dict[str, Any] = {}
    for name, text in texts.items():
        try:
            file = FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
        except (ValueError, DecodeError):
            for imported in _QUOTED_FILE.findall(text):
                with suppress(ValueError):  # It may be no import. If it is, protoc will say so.
                    _import(imported, files)
            file = _compiled(name, text, files.values())
        _add(name, file, files)
    return list(files.values())


def _add(name: str, file: Any, files: dict[str, Any]) -> None:
    for imported in file.dependency:
        _import(imported, files)
    file.name, files[name] = name, file


def _import(name: str, files: dict[str, Any]) -> None:
    if name not in files:
        _add(name, _built_in(name), files)


def _built_in(name: str) -> Any:
    for folder, package in _BUILT_IN.items():
        if name.startswith(folder):
            with suppress(ModuleNotFoundError):
                module = import_module(f"{package}{name[:-6].replace('/', '.')}_pb2")
                return FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    raise ValueError(f"it imports {name}, and has no reference to it")


def _compiled(name: str, text: str, imports: Iterable[Any]) -> Any:
    """The imports are given to protoc as descriptors, so no name of theirs becomes a path."""
    if not find_spec("grpc_tools"):
        raise ValueError(".proto text needs grpcio-tools: pip install 'floc-stream[registry]'")
    text, spelt_out_maps = _MAP_ENTRY.subn(f"option {_STAND_IN}", text)
    with TemporaryDirectory() as folder:
        source, given, made = (Path(folder, each) for each in (_SOURCE, "given", "made"))
        source.write_text(text, encoding="utf-8")
        given.write_bytes(FileDescriptorSet(file=imports).SerializeToString())
        flags = f"-I{folder}", f"--descriptor_set_in={given}", f"--descriptor_set_out={made}"
        command = [sys.executable, "-P", "-c", _PROTOC, *flags, _SOURCE]
        try:
            done = subprocess.run(command, capture_output=True, timeout=_PROTOC_SECONDS)
        except subprocess.TimeoutExpired:
            raise ValueError(f"protoc did not compile {name} in {_PROTOC_SECONDS} s") from None
        if done.returncode:
            lines = done.stderr.decode(errors="replace").splitlines()
            errors = " ".join(line for line in lines if not _WARNING.search(line))
            raise ValueError(f"protoc: {errors.replace(_SOURCE, name)}")
        (file,) = FileDescriptorSet.FromString(made.read_bytes()).file
    if spelt_out_maps:
        _restore_maps(file.message_type)
    return file


def _restore_maps(messages: Any) -> None:
    for message in messages:
        if getattr(message.options, _STAND_IN) and message.name.endswith("Entry"):
            message.options.map_entry = True
        _restore_maps(message.nested_type)
