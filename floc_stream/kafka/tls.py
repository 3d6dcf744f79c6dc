"""Certificates and keys, read once, so that both client libraries trust and show the same ones."""

import re
import secrets
import shlex
import ssl
import tempfile
import textwrap
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from floc_stream.errors import InputError

_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----(.*?)-----END \1-----", re.DOTALL)
_JAVA_STORES = (b"\xfe\xed\xfe\xed", b"\xce\xce\xce\xce")  # JKS and JCEKS.
_LONGEST_PATH_SHOWN = 200  # Anything longer may be a key that has lost its header.


@dataclass(frozen=True)
class Identity:
    """A client certificate with its chain, and its key, in PEM."""

    chain: str
    key: str = field(repr=False)


@dataclass(frozen=True)
class Tls:
    trusted: str = field(repr=False)
    identity: Identity | None
    check_hostname: bool

    def confluent_config(self) -> dict[str, Any]:
        config = {
            "ssl.ca.pem": self.trusted,
            "ssl.endpoint.identification.algorithm": "https" if self.check_hostname else "none",
        }
        if self.identity:
            config |= {"ssl.certificate.pem": self.identity.chain, "ssl.key.pem": self.identity.key}
        return config

    @cached_property
    def context(self) -> ssl.SSLContext:
        context = trusting(self.trusted)
        context.check_hostname = self.check_hostname
        if self.identity:
            _load_identity(context, self.identity)
        return context


def trusting(certificates: str) -> ssl.SSLContext:
    """A client context that trusts only these PEM certificates."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if certificates:
        context.load_verify_locations(cadata=certificates)
    return context


def system_certificates() -> str:
    """The certificates that Python trusts, as PEM.

    librdkafka is given these too, since it carries its own OpenSSL, which would look elsewhere.
    """
    paths = ssl.get_default_verify_paths()
    files = [Path(paths.cafile)] if paths.cafile else []
    if paths.capath:
        files += sorted(Path(paths.capath).glob("*.[0-9]"))
    return _certificates_in(files)


def read_trusted(source: str, password: str | None) -> str:
    """The certificates in a PEM or PKCS12 file, a folder of PEM files, or PEM text."""
    name = _name("the trust store", source)
    if not _is_text(source) and _is_folder(source):
        found = _certificates_in(sorted(Path(source).glob("*")))
    elif b"-----BEGIN" in (data := _read(source, name)):
        found = "".join(_blocks(data, "CERTIFICATE"))
    else:
        found = _read_pkcs12(data, password, name, "--ssl-ca-password")[0]
    if not found:
        raise InputError(f"{name} holds no certificate")
    try:
        trusting(found)
    except (ssl.SSLError, TypeError):
        raise InputError(f"{name} holds a damaged certificate") from None
    return found


def read_identity(certificate: str, key: str | None, password: str | None) -> Identity:
    name = _name("the client certificate", certificate)
    data = _read(certificate, name)
    if b"-----BEGIN" in data:
        chain, keys = "".join(_blocks(data, "CERTIFICATE")), _blocks(data, "PRIVATE KEY")
    else:
        chain, keys = _read_pkcs12(data, password, name, "--ssl-key-password")
    if not chain:
        raise InputError(f"{name} holds no certificate")
    if key:
        name = _name("the client key", key)
        keys = _blocks(_read(key, name), "PRIVATE KEY")
    if not keys:
        raise InputError(f"{name} holds no private key: give one in PEM with --ssl-key")
    identity = Identity(chain, _unlock(keys[0], password, name))
    try:
        _load_identity(trusting(""), identity)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError("the client key does not belong to the client certificate") from None
        raise InputError(f"cannot use the client certificate: {error.reason or error}") from None
    return identity


def _load_identity(context: ssl.SSLContext, identity: Identity) -> None:
    """Give the context a client certificate and key.

    Python reads a key only from a file, so the key is written to a temporary one, encrypted with a
    random password that stays in memory.
    """
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    password = secrets.token_hex().encode()
    key = _key_text(load_pem_private_key(identity.key.encode(), None), password)
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "client.pem")
            path.write_text(identity.chain + key)
            context.load_cert_chain(path, password=password)
    except ssl.SSLError:
        raise
    except OSError as error:
        raise InputError(f"mutual TLS needs a writable TMPDIR: {error.strerror}") from None


def _unlock(key: str, password: str | None, name: str) -> str:
    """Decrypt a PEM key if it is encrypted, and return it as plain PKCS8."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    is_locked = "ENCRYPTED" in key
    try:
        secret = password.encode() if is_locked and password else None
        return _key_text(load_pem_private_key(key.encode(), secret))
    except (ValueError, TypeError, UnsupportedAlgorithm):
        cause = "--ssl-key-password is wrong or missing" if is_locked else "it is damaged"
        raise InputError(f"cannot open {name}: {cause}") from None


def _key_text(key: Any, password: bytes | None = None) -> str:
    from cryptography.hazmat.primitives import serialization as forms

    lock = forms.BestAvailableEncryption(password) if password else forms.NoEncryption()
    return str(key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, lock).decode())


def _read_pkcs12(data: bytes, password: str | None, name: str, flag: str) -> tuple[str, list[str]]:
    from cryptography.hazmat.primitives.serialization import Encoding, pkcs12

    try:
        key, certificate, others = pkcs12.load_key_and_certificates(
            data, (password or "").encode() or None
        )
    except ValueError:
        raise InputError(
            f"cannot open {name}: it is neither PEM nor PKCS12, or {flag} is wrong or missing"
        ) from None
    chain = "".join(
        each.public_bytes(Encoding.PEM).decode() for each in (certificate, *others) if each
    )
    return chain, [_key_text(key)] if key else []


def _read(source: str, name: str) -> bytes:
    if _is_text(source):
        return source.encode(errors="replace")
    try:
        data = Path(source).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    if data.startswith(_JAVA_STORES):
        raise InputError(
            f"{name} is in Java's own format. Convert it, and name the new file: keytool "
            f"-importkeystore -srckeystore {shlex.quote(source)} "
            f"-destkeystore {shlex.quote(source + '.p12')} -deststoretype PKCS12"
        )
    return data


def _blocks(data: bytes, kind: str) -> list[str]:
    """PEM blocks, with the line breaks that a properties file's continuations take out."""
    blocks = []
    for label, body in _BLOCK.findall(data.decode("latin-1")):
        if label.endswith(kind):
            has_headers = ":" in body
            lines = body.strip() if has_headers else textwrap.fill("".join(body.split()), 64)
            blocks.append(f"-----BEGIN {label}-----\n{lines}\n-----END {label}-----\n")
    return blocks


def _certificates_in(files: list[Path]) -> str:
    found: list[str] = []
    for path in files:
        with suppress(OSError):  # Such folders keep dead links.
            found += _blocks(path.read_bytes(), "CERTIFICATE")
    return "".join(dict.fromkeys(found))


def _is_text(source: str) -> bool:
    return "-----BEGIN" in source


def _is_folder(source: str) -> bool:
    with suppress(OSError):
        return Path(source).is_dir()
    return False


def _name(role: str, source: str) -> str:
    """How messages refer to a source: with its path, unless it may be a secret's own text."""
    is_path = not _is_text(source) and "\n" not in source and len(source) <= _LONGEST_PATH_SHOWN
    return f"{role} {source}" if is_path else role
