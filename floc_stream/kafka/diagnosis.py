"""Explains why a connection to Kafka fails.

A librdkafka request only times out. The cause goes to the client's error callback, or has to be
found by probing the broker's port.
"""

import re
import socket
import ssl
from collections import deque

from confluent_kafka import KafkaError

from floc_stream.kafka.connection import Connection

_PROBE_SECONDS = 3.0
_MAX_PROBED_BROKERS = 2
_MAX_REPORTS = 32
_UNVERIFIED = "certificate verify failed"
_STATE_NOTE = re.compile(r" \(after \d+ms in state .*")
_BROKER = re.compile(r"(?:\w+://)?(\S+):(\d+)/\S+: (.*)", re.DOTALL)
_HANG_UP = re.compile(r"disconnect|reset by peer|transport failure|broken pipe", re.IGNORECASE)


class Diagnosis:
    """Collects a client's connection errors, and turns them into advice."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._has_answered = False
        self._reports: deque[tuple[int, str]] = deque(maxlen=_MAX_REPORTS)

    def note(self, error: KafkaError) -> None:
        """Record an error. Pass this as a client's error callback."""
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self._reports.append((error.code(), _STATE_NOTE.sub("", error.str())))

    def note_answer(self) -> None:
        """Forget the errors so far, since a broker has answered and they explain no later one."""
        self._has_answered = True
        self._reports.clear()

    def is_hopeless(self) -> bool:
        """Whether every bootstrap broker has refused in a way that a retry cannot mend."""
        if self._has_answered:  # The login is right, so a token may just have lapsed.
            return False
        refusing = {
            text.split(": ")[0]
            for code, text in list(self._reports)
            if _UNVERIFIED in text or self._refusal(code, text)
        }
        return len(refusing) >= len(self._connection.addresses)

    def cause(self) -> str | None:
        """The likeliest cause in words, or None if none is known. It may probe the brokers."""
        reports = list(reversed(self._reports))
        for code, text in reports:
            if _UNVERIFIED in text:
                return self._certificate_fault(text)
            if refusal := self._refusal(code, text):
                return refusal
        # Once the brokers have answered, the protocol is known to be right.
        if not self._has_answered:
            # If the failing broker is one that the cluster advertised, the reports name it.
            found = (_BROKER.match(text) for _, text in reports)
            addresses = [(each[1], int(each[2])) for each in found if each] or self._bootstrap()
            for host, port in list(dict.fromkeys(addresses))[:_MAX_PROBED_BROKERS]:
                if mismatch := self._mismatch(host, port):
                    return mismatch
        return reports[0][1].split("://", 1)[-1].replace("/bootstrap", "") if reports else None

    def _bootstrap(self) -> list[tuple[str, int]]:
        found = (re.fullmatch(r"(.+?)(?::(\d{1,5}))?", each) for each in self._connection.addresses)
        return [(each[1], int(each[2] or 9092)) for each in found if each]

    def _refusal(self, code: int, text: str) -> str | None:
        """Advice if the error is a refused client certificate or login, and otherwise None."""
        if re.search(r"alert (certificate required|bad certificate|unknown ca|certificate )", text):
            if self._connection.ssl_cert:
                return "the broker refused the client certificate in --ssl-cert"
            return "the broker requires a client certificate: give --ssl-cert and --ssl-key"
        if code != KafkaError._AUTHENTICATION or _HANG_UP.search(text):
            return None
        mechanism = self._connection.mechanism
        if offered := re.search(r"supported mechanisms: *(.*)", text):
            if offered[1].strip() in ("", "(n/a)"):
                return "the broker takes no SASL login on this port: check --security-protocol"
            return f"the broker does not offer {mechanism}: set --sasl-mechanism to {offered[1]}"
        if mechanism == "OAUTHBEARER":
            return f"the broker refused the OAuth token: {_detail(text)}"
        return f"the broker refused the user name or password ({mechanism})"

    def _certificate_fault(self, text: str) -> str:
        """Name a certificate's fault with Python's TLS, since librdkafka words them all alike."""
        found = _BROKER.match(text)
        fault = found and self._handshake(found[1], int(found[2]))
        if not isinstance(fault, ssl.SSLCertVerificationError):
            return "the broker's certificate was not accepted: check --ssl-ca and the host name"
        if "mismatch" in fault.verify_message:
            return f"the broker's certificate is for another host name ({fault.verify_message})"
        advice = "" if "expired" in fault.verify_message else ": give its authority with --ssl-ca"
        return f"the broker's certificate is not trusted ({fault.verify_message}){advice}"

    def _mismatch(self, host: str, port: int) -> str | None:
        """Probe for a wrong security protocol, to which a broker hangs up without a reason."""
        fault, connection = self._handshake(host, port), self._connection
        if not isinstance(fault, ssl.SSLError | ConnectionResetError | None):
            return None
        speaks_tls = fault is None or isinstance(fault, ssl.SSLCertVerificationError)
        speaks_tls = speaks_tls or "ALERT" in str(fault)
        sasl = "SASL_" if connection.mechanism else ""
        if speaks_tls and not connection.uses_tls:
            return f"the port expects TLS: set --security-protocol to {sasl}SSL"
        if connection.uses_tls and not speaks_tls:
            return f"the port does not speak TLS: try --security-protocol {sasl}PLAINTEXT"
        if not sasl:
            wanted = "a SASL login or a client certificate" if speaks_tls else "a SASL login"
            return f"the port is open but gives no answer, as when it expects {wanted}"
        return None

    def _handshake(self, host: str, port: int) -> OSError | None:
        """Try a TLS handshake, and send nothing else. Returns its error, or None if it worked."""
        connection, host = self._connection, host.strip("[]")
        context = connection.aiokafka_options()["ssl_context"] if connection.uses_tls else None
        try:
            with socket.create_connection((host, port), _PROBE_SECONDS) as plain:
                context = context or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
                context.wrap_socket(plain, server_hostname=host).close()
        except OSError as error:
            return error
        except (ValueError, OverflowError) as error:  # Not a host and port at all.
            return OSError(error)
        return None


def _detail(text: str) -> str:
    found = _BROKER.match(text)
    return found[3] if found else text
