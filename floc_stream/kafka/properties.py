"""A client.properties file, in Java's spelling or librdkafka's, as Connection's settings."""

import re
from pathlib import Path
from typing import Any

from floc_stream.errors import InputError

# Where a file has two keys for a setting, the later one here wins.
_KEYS = {
    "metadata.broker.list": "brokers",
    "bootstrap.servers": "brokers",
    "security.protocol": "security_protocol",
    "ssl.truststore.location": "ssl_ca",
    "ssl.truststore.certificates": "ssl_ca",
    "ssl.ca.location": "ssl_ca",
    "ssl.ca.pem": "ssl_ca",
    "ssl.truststore.password": "ssl_ca_password",
    "ssl.keystore.location": "ssl_cert",
    "ssl.keystore.certificate.chain": "ssl_cert",
    "ssl.certificate.location": "ssl_cert",
    "ssl.certificate.pem": "ssl_cert",
    "ssl.keystore.key": "ssl_key",
    "ssl.key.location": "ssl_key",
    "ssl.key.pem": "ssl_key",
    "ssl.key.password": "ssl_key_password",
    "ssl.keystore.password": "ssl_key_password",
    "sasl.mechanisms": "sasl_mechanism",
    "sasl.mechanism": "sasl_mechanism",
    "sasl.username": "sasl_username",
    "sasl.password": "sasl_password",
    "sasl.oauthbearer.token.endpoint.url": "oauth_token_url",
    "sasl.oauthbearer.client.id": "oauth_client_id",
    "sasl.oauthbearer.client.credentials.client.id": "oauth_client_id",
    "sasl.oauthbearer.client.secret": "oauth_client_secret",
    "sasl.oauthbearer.client.credentials.client.secret": "oauth_client_secret",
    "sasl.oauthbearer.scope": "oauth_scope",
}
_LOGIN = {"username": "sasl_username", "password": "sasl_password"}
_JAAS_OPTIONS = {
    "PlainLoginModule": _LOGIN,
    "ScramLoginModule": _LOGIN,
    "OAuthBearerLoginModule": {
        "clientId": "oauth_client_id",
        "clientSecret": "oauth_client_secret",
        "scope": "oauth_scope",
    },
}
# Security keys that have no setting here, with the values that ask for what is done anyway. Any
# other security key or value is refused.
_HARMLESS = {
    r"ssl\.(trust|key)store\.type": "pem|pkcs12|jks",  # A store's content tells its type.
    r"ssl\.protocol": r"tls|tlsv1\.[23]",
    r"ssl\.enabled\.protocols": r"(?=.*tlsv1\.2)[tlsv1-3., ]+",
    r"ssl\.(key|trust)manager\.algorithm": "sunx509|pkix",
    r"enable\.ssl\.certificate\.verification": "true",
    r"enable\.sasl\.oauthbearer\.unsecure\.jwt": "false",
    r"sasl\.oauthbearer\.method": "oidc",
    r"sasl\.oauthbearer\.grant\.type": "client_credentials",
    r"sasl\.oauthbearer\.jwt\.retriever\.class": r".*\.(ClientCredentials|Default)JwtRetriever",
    r"sasl\.login\.callback\.handler\.class": r"org\.apache\..*\.OAuthBearerLoginCallbackHandler",
    # Timing, and keys that mean nothing without Kerberos, or to a client.
    r"sasl\.login\.(refresh|retry|connect|read)\..*|sasl\.kerberos\..*|ssl\.client\.auth": ".*",
    r"sasl\.oauthbearer\.(header\.urlencode|(scope|sub)\.claim\.name)": ".*",
}
_SECURITY_KEY = re.compile(r"(enable\.)?(ssl|sasl|security|https)\.[a-z0-9._]+")
_PLACEHOLDER = re.compile(r"\$\{\w+:[^}]*\}")
_JAAS_TOKEN = re.compile(
    r"""\s+|//[^\n]*|/\*.*?\*/|("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[=;]|[^\s=;"']+)|(.)""",
    re.DOTALL,
)
_JAAS_ESCAPE = re.compile(r"\\([0-3][0-7]{2}|[0-7]{1,2}|.)", re.DOTALL)
_JAAS_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))
_JAAS_FLAGS = ("required", "requisite", "sufficient", "optional")


def read_properties(path: Path, protocol: str | None) -> dict[str, Any]:
    """Read the file as Connection's settings.

    `protocol`, if given, replaces the file's. Keys that the protocol has no use for are left out.
    """
    keys = _load(path)
    protocol = (protocol or keys.get("security.protocol") or "sasl_ssl").strip().lower()
    unused = [part for part in ("ssl", "sasl") if part not in protocol]
    keys = {k: v for k, v in keys.items() if k.removeprefix("enable.").split(".")[0] not in unused}
    try:
        return _translate(keys)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _load(path: Path) -> dict[str, str]:
    import javaproperties

    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    try:
        keys: dict[str, str] = javaproperties.loads(text)
    except ValueError:
        raise InputError(f"{path} has a \\u that is not followed by four hex digits") from None
    # librdkafka's tools know no escapes, and only they have these keys.
    literal = r"^[ \t]*(sasl\.(?:username|password|oauthbearer\.client\.secret))=(.*?[^\\\r\n])\r?$"
    keys.update(re.findall(literal, text, re.MULTILINE))
    return {key: value.strip() for key, value in keys.items()}


def _translate(keys: dict[str, str]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key, value in keys.items():
        if "config.providers" in keys and _SECURITY_KEY.match(key) and _PLACEHOLDER.search(value):
            raise InputError(f"{key} uses a config provider, which is not supported")
    if jaas := keys.pop("sasl.jaas.config", ""):
        settings |= _from_jaas(jaas)
    if extensions := keys.pop("sasl.oauthbearer.extensions", ""):
        settings["oauth_extension"] = [part.strip() for part in extensions.split(",")]
    if (check := keys.pop("ssl.endpoint.identification.algorithm", None)) is not None:
        if check.lower() not in ("https", "none", ""):
            raise InputError("ssl.endpoint.identification.algorithm should be https, none or empty")
        settings["ssl_check_hostname"] = check.lower() == "https"
    if keys.get("ssl.ca.location") == "probe":  # librdkafka's word for the system's store.
        del keys["ssl.ca.location"]
    settings |= {name: keys[key] for key, name in _KEYS.items() if keys.get(key)}
    for key, value in keys.items():
        is_unknown = value and key not in _KEYS and _SECURITY_KEY.fullmatch(key)
        if is_unknown and not _is_harmless(key, value):
            raise InputError(f"{key} asks for something that floc-stream does not support")
    return settings


def _is_harmless(key: str, value: str) -> bool:
    return any(
        re.fullmatch(name, key) and re.fullmatch(allowed, value, re.IGNORECASE)
        for name, allowed in _HARMLESS.items()
    )


def _from_jaas(text: str) -> dict[str, Any]:
    module, options = _parse_jaas(text)
    if module not in _JAAS_OPTIONS:
        raise InputError(f"sasl.jaas.config: the login module should be {', '.join(_JAAS_OPTIONS)}")
    settings: dict[str, Any] = {}
    for option, value in options.items():
        if option in _JAAS_OPTIONS[module]:
            settings[_JAAS_OPTIONS[module][option]] = value
        elif option.startswith("extension_"):
            pair = f"{option.removeprefix('extension_')}={value}"
            settings.setdefault("oauth_extension", []).append(pair)
        elif option != "serviceName":
            raise InputError(f"sasl.jaas.config: the option {option} is not supported")
    return settings


def _parse_jaas(text: str) -> tuple[str, dict[str, str]]:
    """The login module's class, without its package, and its options. No error quotes them."""
    found = _JAAS_TOKEN.findall(text)
    tokens = [token for token, _ in found if token]
    if tokens[-1:] == [";"]:
        tokens.pop()
    names, equals_signs, values = tokens[2::3], tokens[3::3], tokens[4::3]
    if (
        any(stray for _, stray in found)
        or len(tokens) % 3 != 2
        or ";" in tokens
        or tokens[1].lower() not in _JAAS_FLAGS
        or set(equals_signs) - {"="}
        or not all(re.fullmatch(r"[\w.$-]+", word) for word in (tokens[0], *names))
    ):
        raise InputError('sasl.jaas.config should read: LoginModule required name="value" ...;')
    return tokens[0].rpartition(".")[2], dict(zip(names, map(_unquote, values), strict=True))


def _unquote(token: str) -> str:
    """Remove quotes and escapes as java.io.StreamTokenizer does, which Kafka uses for this."""

    def unescape(match: re.Match[str]) -> str:
        is_octal = match[1][0] in "01234567"
        return chr(int(match[1], 8)) if is_octal else _JAAS_CONTROLS.get(match[1], match[1])

    return _JAAS_ESCAPE.sub(unescape, token[1:-1]) if token[0] in "\"'" else token
