"""Kafka over TLS and SASL on the real broker, and the HTTP API under generated requests."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from breakoutd.backends.kafka.connection import Connection
from breakoutd.errors import Unavailable
from breakoutd.settings import Settings
from tests import needs
from tests.kafka.broker import ApacheKafka, kafka_jars
from tests.kafka.client import Kafka
from tests.kafka.tokens import TokenEndpoint
from tests.process import run
from tests.waiting import free_port, until
from tests.workload import save, stepped

PASSWORD = "correct-horse-battery"
JAVA_PACKAGE = "org.apache.kafka.common.security"
LOGIN = {"kafka_username": "service", "kafka_password": PASSWORD}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker with a listener for each protocol. Its one self-signed certificate also serves as the client's."""
    if not kafka_jars():
        needs.missing("needs Apache Kafka, started by the test, for its security settings")
    folder = tmp_path_factory.mktemp("secured")
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", "key.pem", "-out", "cert.pem", *subject]
    subprocess.run([needs.program("openssl"), *request], cwd=folder, check=True, capture_output=True)
    (folder / "both.pem").write_text((folder / "key.pem").read_text() + (folder / "cert.pem").read_text())
    ports = {protocol: free_port() for protocol in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    modules = {
        "PLAIN": f'plain.PlainLoginModule required user_service="{PASSWORD}";',
        "OAUTHBEARER": (
            'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker" '
            'unsecuredValidatorRequiredScope="kafka";'
        ),
        "SCRAM-SHA-256": "scram.ScramLoginModule required;",
        "SCRAM-SHA-512": "scram.ScramLoginModule required;",
    }
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "both.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "cert.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,  # Expiry then cuts connections.
        "sasl.enabled.mechanisms": ",".join(modules),
        **{
            f"listener.name.{listener}.{mechanism.lower()}.sasl.jaas.config": f"{JAVA_PACKAGE}.{module}"
            for listener in ("sasl_ssl", "sasl_plaintext")
            for mechanism, module in modules.items()
        },
    }
    users = [f"--add-scram=SCRAM-SHA-{bits}=[name=service,password={PASSWORD}]" for bits in (256, 512)]
    broker = ApacheKafka(folder, ports.items(), properties, users).start()
    yield folder, {protocol: f"127.0.0.1:{port}" for protocol, port in ports.items()}
    broker.stop()


@pytest.mark.parametrize(
    ("protocol", "mechanism"),
    [("SSL", None), ("SASL_SSL", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512"), ("SASL_PLAINTEXT", "SCRAM-SHA-256")],
)
def test_samples_and_breakouts_pass_through_a_secured_broker(secured, serve, tmp_path, protocol, mechanism):
    folder, addresses = secured
    settings = Kafka(addresses[protocol]).settings | {"log_level": "debug", "log_format": "json"}
    if "SSL" in protocol:
        settings["kafka_ca_file"] = folder / "cert.pem"
    if mechanism:
        settings |= LOGIN | {"kafka_sasl": mechanism}
    else:
        settings |= {"kafka_cert_file": folder / "cert.pem", "kafka_key_file": folder / "key.pem"}
    service = serve(**settings)
    assert run("publish", save(stepped(), tmp_path / "in.jsonl"), **settings).returncode == 0
    assert len(service.breakouts(1)) == 1
    assert PASSWORD not in service.log
    assert all({"time", "level", "message"} <= json.loads(line).keys() for line in service.log.split("\n")[:-1])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kafka_password": "wrong-secret"}, "Authentication failed"),
        ({"kafka_ca_file": ""}, "certificate verify failed"),
    ],
)
def test_a_refused_connection_names_its_cause_and_no_secret(secured, serve, fault, cause):
    folder, addresses = secured
    settings = LOGIN | {"kafka_sasl": "PLAIN", "kafka_tls": True, "kafka_ca_file": folder / "cert.pem"} | fault
    service = serve(**Kafka(addresses["SASL_SSL"]).settings, **settings, ready=False)
    until(lambda: cause in service.http.get("/readyz").text, lambda: f"the cause in:\n{service.log}")
    assert settings["kafka_password"] not in service.log + service.http.get("/readyz").text


def test_oauth_tokens_are_renewed_as_they_expire(secured, serve, tmp_path):
    folder, addresses = secured
    with TokenEndpoint("service", PASSWORD, life=3) as endpoint:
        settings = Kafka(addresses["SASL_SSL"]).settings | LOGIN | {"kafka_ca_file": folder / "cert.pem"}
        settings |= {"kafka_sasl": "OAUTHBEARER", "kafka_token_url": endpoint.url, "kafka_scope": "kafka"}
        service = serve(**settings, log_level="debug")
        until(lambda: len(endpoint.issued) >= 3, "the first token to have expired")
        assert run("publish", save(stepped(), tmp_path / "in.jsonl"), **settings).returncode == 0
        assert len(service.breakouts(1)) == 1
    assert not any(secret in service.log for secret in [PASSWORD, *endpoint.issued])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [({"kafka_password": "wrong"}, r"401 \(invalid_client\)"), ({"kafka_scope": "other"}, "insufficient_scope")],
)
async def test_a_refused_client_or_token_names_its_cause(secured, fault, cause):
    with TokenEndpoint("service", PASSWORD) as endpoint:
        settings = LOGIN | {"kafka_sasl": "OAUTHBEARER", "kafka_token_url": endpoint.url} | fault
        with pytest.raises(Unavailable, match=cause):
            await Connection(Settings(kafka=secured[1]["SASL_PLAINTEXT"], **settings)).partition_counts()


def test_schemathesis_finds_no_server_error(serve, tmp_path):
    service = serve()
    service.http.post("/v1/samples", json=stepped("api.latency_ms", host="web-1"))
    service.breakouts(1)
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    options = ["--checks", "not_a_server_error,response_schema_conformance", "--max-examples", "40", "--seed", "1"]
    endless = ["--exclude-path", "/v1/breakouts/stream", "--request-timeout", "120"]
    hooked = os.environ | {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("schemathesis_hooks.py"))}
    done = subprocess.run([*command, *options, *endless], cwd=tmp_path, env=hooked, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:]
    assert "Traceback" not in service.log
