"""Security settings, client.properties files and secrets, with no broker."""

import ssl
import subprocess

import click
import pytest
from click.testing import CliRunner

from floc_stream.cli.options import with_settings
from floc_stream.errors import InputError
from floc_stream.kafka.connection import Connection
from floc_stream.local.jars import java
from tests.security.secured import PASSWORD, SECURITY, Certificates

PLAIN = f"security.protocol=SASL_SSL\nsasl.jaas.config={SECURITY}.plain.PlainLoginModule required"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture
def load(tmp_path):
    def load(text, **settings):
        (tmp_path / "client.properties").write_bytes(text.encode())
        return Connection.parse({"client_properties": tmp_path / "client.properties", **settings})

    return load


@pytest.mark.parametrize(
    ("text", "password"),
    [
        (f'{PLAIN} username="u" password="a b;=#\'//";', "a b;=#'//"),
        (f"{PLAIN} \\\r\n   username='u' \\\r\n   password='a\"b';\r\n", 'a"b'),
        (PLAIN + r' username=u password="a\\"b\\\\c\u00e9";', 'a"b\\cé'),
        (f'\ufeff{PLAIN} /* note */ username = "u" password = "" password="p"', "p"),
        ("security.protocol=sasl_ssl\nsasl.username=u\nsasl.password=a\\b=c\nacks=all", "a\\b=c"),
    ],
)
def test_a_login_is_read_as_its_own_client_reads_it(load, text, password):
    options = load(text).aiokafka_options()
    assert (options["sasl_plain_username"], options["sasl_plain_password"]) == ("u", password)
    assert load(text).confluent_config()["sasl.password"] == password


def test_oauth_in_both_spellings(load):
    common = "sasl.mechanism=OAUTHBEARER\nsasl.oauthbearer.token.endpoint.url=https://id.test/t\n"
    in_java = load(
        f"{common}sasl.login.callback.handler.class={SECURITY}.oauthbearer."
        f"OAuthBearerLoginCallbackHandler\nsasl.jaas.config={SECURITY}.oauthbearer."
        "OAuthBearerLoginModule required clientId=c clientSecret='s' scope=k extension_pool='p';"
    )
    keys = ["method=oidc", "client.id=c", "client.secret=s", "scope=k", "extensions=pool=p"]
    assert in_java == load(common + "".join(f"sasl.oauthbearer.{key}\n" for key in keys))
    assert in_java.oauth_extension == ("pool=p",)


def test_explicit_settings_win(load):
    text = f"bootstrap.servers=SASL_SSL://a:1, b:2\n{PLAIN} username=u password=p;"
    assert load(text).addresses == ["a:1", "b:2"]
    config = load(text, brokers="localhost:9092", sasl_password="mine").confluent_config()
    assert (config["bootstrap.servers"], config["sasl.password"]) == ("localhost:9092", "mine")
    assert load(text, security_protocol="plaintext").mechanism is None


@pytest.mark.parametrize(
    ("line", "checks"),
    [("security.protocol=SSL", True), ("ssl.endpoint.identification.algorithm=", False)],
)
def test_both_libraries_verify_alike(load, files, monkeypatch, tmp_path, line, checks):
    monkeypatch.setenv("SSL_CERT_FILE", str(files.ca))
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
    connection = load(line)
    context, config = connection.aiokafka_options()["ssl_context"], connection.confluent_config()
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, checks)
    assert config["ssl.endpoint.identification.algorithm"] == ("https" if checks else "none")
    assert config["ssl.ca.pem"] == files.ca.read_text()
    assert context.get_ca_certs(True) == [ssl.PEM_cert_to_DER_cert(files.ca.read_text())]


def test_pem_text_and_stores_give_the_same_material(load, files):
    def inline(path):
        return path.read_text().strip().replace("\n", " \\\n  ")

    as_text = load(
        f"ssl.truststore.certificates={inline(files.ca)}\nssl.keystore.type=PEM\n"
        f"ssl.keystore.certificate.chain={inline(files.cert)}\n"
        f"ssl.keystore.key={inline(files.key)}\nssl.key.password={PASSWORD}"
    )
    as_stores = load(
        f"ssl.truststore.location={files.truststore}\nssl.truststore.password={PASSWORD}\n"
        f"ssl.keystore.location={files.keystore}\nssl.keystore.password={PASSWORD}"
    )
    assert as_text.confluent_config() == as_stores.confluent_config()
    assert "BEGIN" not in repr(as_text)
    assert PASSWORD not in repr(as_stores)


def test_the_advice_for_a_jks_store_works(files, tmp_path):
    def keytool(*words):
        command = [java().with_name("keytool"), *words, "-noprompt"]
        subprocess.run(command, check=True, capture_output=True)

    store = tmp_path / "trust.jks"
    made = ["-keystore", store, "-storetype", "JKS", "-storepass", PASSWORD]
    keytool("-importcert", "-file", files.ca, *made)
    with pytest.raises(InputError, match="keytool") as refusal:
        Connection(ssl_ca=str(store)).confluent_config()
    advice = str(refusal.value).partition("keytool ")[2].split()
    keytool(*advice, "-srcstorepass", PASSWORD, "-deststorepass", PASSWORD)
    converted = Connection(ssl_ca=f"{store}.p12", ssl_ca_password=PASSWORD)
    assert converted.confluent_config()["ssl.ca.pem"] == files.ca.read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f'{PLAIN} username="u" password="{PASSWORD};', "should read"),
        (f"{PLAIN} username=u password=a {PASSWORD};", "should read"),
        (f"{PLAIN} username=u password={PASSWORD} tokenauth=true;", "tokenauth"),
        (f"{PLAIN} username=u;", "needs --sasl-password"),
        ("sasl.jaas.config=com.sun.Krb5LoginModule required;", "login module"),
        ("sasl.mechanism=GSSAPI", "sasl_mechanism"),
        ("ssl.crl.location=revoked.pem", "ssl.crl.location"),
        ("ssl.enabled.protocols=TLSv1.3", "ssl.enabled.protocols"),
        ("enable.ssl.certificate.verification=false", "verification"),
        ("config.providers=file\nsasl.password=${{file:a:b}}", "config provider"),
        ("ssl.ca.location=missing.pem", "cannot read the trust store missing.pem"),
        ("ssl.ca.location={0.key}", "holds no certificate"),
        ("ssl.keystore.location={0.keystore}\nssl.keystore.password=x", "--ssl-key-password"),
        ("ssl.certificate.location={0.cert}", "no private key"),
        ("ssl.certificate.location={0.cert}\nssl.key.location={0.key}", "--ssl-key-password"),
        (
            "ssl.certificate.location={0.ca}\nssl.key.location={0.key}\n"
            f"ssl.key.password={PASSWORD}",
            "does not belong",
        ),
    ],
)
def test_what_cannot_be_honoured_is_an_error(load, files, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        load(text.format(files)).confluent_config()
    assert PASSWORD not in str(refusal.value)


def test_settings_that_would_be_dropped_are_an_error():
    with pytest.raises(InputError, match="--ssl-ca has no use"):
        Connection.parse({"security_protocol": "plaintext", "ssl_ca": "ca.pem"})


def test_a_secret_and_its_file_are_one_setting(tmp_path):
    @click.command()
    @with_settings
    def show(connection: Connection):
        click.echo(connection.sasl_password.get_secret_value(), nl=False)

    def run(*flags, **env):
        return CliRunner().invoke(show, ["--sasl-username=u", *flags], env=env)

    file = tmp_path / "secret"
    file.write_text(" from file\n")
    assert run(FLOC_SASL_PASSWORD_FILE=str(file)).output == " from file"
    assert run(f"--sasl-password-file={file}", FLOC_SASL_PASSWORD="other").output == " from file"
    assert run("--sasl-password=flag", FLOC_SASL_PASSWORD_FILE="missing").output == "flag"
    assert "not both" in str(run("--sasl-password=a", f"--sasl-password-file={file}").exception)
    misplaced = str(run(f"--sasl-password-file={PASSWORD}").exception)
    assert misplaced == "cannot read --sasl-password-file: No such file or directory"
    assert PASSWORD not in run("--help", FLOC_SASL_PASSWORD=PASSWORD).output
