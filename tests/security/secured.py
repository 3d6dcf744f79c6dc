"""A broker with a listener for each way to log in, its certificates, and a token endpoint."""

import base64
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import trustme
from confluent_kafka import admin
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.serialization import pkcs12

from floc_stream.local.kafka import LocalKafka

PASSWORD = "s3cret-Zq9"
SESSION_SECONDS = 3
TOKEN_SECONDS = 8
SECURITY = "org.apache.kafka.common.security"
LISTENERS = {
    "TLS": "SSL",
    "MUTUAL": "SSL",
    "MISNAMED": "SSL",
    "LOGIN": "SASL_SSL",
    "OAUTH": "SASL_PLAINTEXT",
}


class Certificates:
    def __init__(self, folder):
        self.folder = folder
        authority = trustme.CA()
        self.ca = self._write("ca.pem", authority.cert_pem.bytes())
        self.other_ca = self._write("other-ca.pem", trustme.CA().cert_pem.bytes())
        self.broker = self._store("broker.p12", authority.issue_cert("127.0.0.1"))
        self.misnamed = self._store("misnamed.p12", authority.issue_cert("elsewhere.test"))
        # Through an intermediate, so that the client has to send its whole chain.
        client = authority.create_child_ca().issue_cert("client.test", common_name="client")
        self.cert = self._write("client.pem", b"".join(c.bytes() for c in client.cert_chain_pems))
        self.key = self._write(
            "client.key",
            _key(client).private_bytes(
                serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, _lock()
            ),
        )
        self.keystore = self._store("client.p12", client)
        self.stranger = self._store("stranger.p12", trustme.CA().issue_cert("client.test"))
        trusted = pkcs12.PKCS12Certificate(_certificate(authority.cert_pem), b"ca")
        self.truststore = self._write(
            "trust.p12", pkcs12.serialize_java_truststore([trusted], _lock())
        )

    def _store(self, name, leaf):
        own, *chain = map(_certificate, leaf.cert_chain_pems)
        return self._write(
            name, pkcs12.serialize_key_and_certificates(b"own", _key(leaf), own, chain, _lock())
        )

    def _write(self, name, data):
        (self.folder / name).write_bytes(data)
        return self.folder / name


def _key(leaf):
    return serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)


def _certificate(blob):
    return x509.load_pem_x509_certificate(blob.bytes())


def _lock():
    return serialization.BestAvailableEncryption(PASSWORD.encode())


class TokenEndpoint(ThreadingHTTPServer):
    """Grants unsigned JWTs, which the broker's default validator takes."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Grant)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.granted = []
        self.down = False
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class _Grant(BaseHTTPRequestHandler):
    def do_POST(self):
        form = self.rfile.read(int(self.headers["Content-Length"]))
        login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        if self.server.down:
            return self._answer(503, {})
        if login != f"root:{PASSWORD}" or b"grant_type=client_credentials" not in form:
            return self._answer(401, {"error": "invalid_client", "error_description": login})
        claims = {"sub": "root", "iat": time.time() - 1, "exp": time.time() + TOKEN_SECONDS}
        parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
        token = "".join(base64.urlsafe_b64encode(p).decode().rstrip("=") + "." for p in parts)
        self.server.granted.append(token)
        return self._answer(200, {"access_token": token, "expires_in": TOKEN_SECONDS})

    def _answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *arguments):
        pass


def secured_kafka(folder, certificates, users):
    """`users` log in with PLAIN, and may do only what ACLs allow. Everyone else may do anything."""
    logins = " ".join(f'user_{user}="{PASSWORD}"' for user in ("root", *users))
    scram = f"{SECURITY}.scram.ScramLoginModule required;"
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:root;User:client",
        "ssl.principal.mapping.rules": "RULE:.*CN=([^,]*).*/$1/,DEFAULT",
        "connections.max.reauth.ms": SESSION_SECONDS * 1000,
        "ssl.keystore.type": "PKCS12",
        "ssl.keystore.location": certificates.broker,
        "ssl.keystore.password": PASSWORD,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificates.ca,
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.misnamed.ssl.keystore.location": certificates.misnamed,
        "listener.name.login.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.login.plain.sasl.jaas.config": (
            f"{SECURITY}.plain.PlainLoginModule required {logins};"
        ),
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.login.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": (
            f"{SECURITY}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="root";'
        ),
    }
    return LocalKafka(folder, properties=properties, listeners=LISTENERS)


def add_scram_user(brokers):
    client = admin.AdminClient({"bootstrap.servers": brokers})
    for mechanism in (admin.ScramMechanism.SCRAM_SHA_256, admin.ScramMechanism.SCRAM_SHA_512):
        info = admin.ScramCredentialInfo(mechanism, 4096)
        change = admin.UserScramCredentialUpsertion("root", info, PASSWORD.encode())
        client.alter_user_scram_credentials([change])["root"].result(60)


def allow(brokers, user, rules):
    """Each rule is a resource's kind, its name (a prefix if it ends in *), and an operation."""
    client = admin.AdminClient({"bootstrap.servers": brokers})
    bindings = [
        admin.AclBinding(
            kind,
            name.removesuffix("*"),
            "PREFIXED" if name.endswith("*") else "LITERAL",
            f"User:{user}",
            "*",
            operation,
            "ALLOW",
        )
        for kind, name, operation in rules
    ]
    for answer in client.create_acls(bindings).values():
        answer.result(60)
