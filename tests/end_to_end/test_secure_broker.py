import json
import subprocess
import time

import pytest

from ddrf_rapp.adapters.mqtt.connection import Connection
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.tasks import Tasks
from tests.support.certificates import make_certificates
from tests.support.processes import ROOT, Mosquitto, Rapp, program, until

PASSWORDS = {"ddrf": "rapp-pa55", "north": "north-pa55"}


@pytest.fixture
def secure(tmp_path, cleanup):
    """Mosquitto on the shipped settings and ACL, with certificates made here."""
    make_certificates(tmp_path)
    (tmp_path / "passwords").write_text("".join(f"{user}:{password}\n" for user, password in PASSWORDS.items()))
    subprocess.run([program("mosquitto_passwd"), "-U", tmp_path / "passwords"], check=True)
    (tmp_path / "acl").write_text((ROOT / "deploy/mosquitto/acl").read_text())
    shipped = (ROOT / "deploy/mosquitto/secure.conf").read_text().replace("listener 8883", "")
    broker = Mosquitto(tmp_path, shipped.replace("/etc/mosquitto/ddrf", str(tmp_path)))
    cleanup(broker.kill)
    return broker.start()


@pytest.fixture
def serve_securely(secure, tmp_path, cleanup):
    def started(ready, password=PASSWORDS["ddrf"], ca="ca"):
        (tmp_path / "password").write_text(password + "\n")
        settings = f"""
            period = 0.1
            [mqtt]
            username = "ddrf"
            password_file = "../password"
            ca_file = "../{ca}.crt"
            cert_file = "../client.crt"
            key_file = "../client.key"
            [sites.lab]
            capacity = {{ rb = 100, cpu = 600, ue = 50 }}
        """
        rapp = Rapp(tmp_path / "rapp", secure.url.replace("mqtt", "mqtts"), settings)
        cleanup(rapp.kill)
        return rapp.start(ready)

    return started


def test_an_enb_can_speak_for_itself_alone(secure, serve_securely, tmp_path):
    rapp = serve_securely(ready=True)
    tls = ["--cafile", tmp_path / "ca.crt", "--cert", tmp_path / "client.crt", "--key", tmp_path / "client.key"]
    north = ["-h", "127.0.0.1", "-p", str(secure.port), *tls, "-u", "north", "-P", PASSWORDS["north"], "-q", "1"]
    report = {"time": time.time(), "rb": 40, "ue": 3, "mcs": 20}
    forged = {"seq": 1, "time": 0, "state": "full", "rb": 1, "cpu": 1, "ue": 1}
    for topic, message in [
        ("enb/south/report", report),
        ("capacity", forged),
        ("enb/north/budget", forged),
        ("enb/north/report", report),
    ]:
        subprocess.run(
            [program("mosquitto_pub"), *north, "-t", f"ddrf/v1/lab/{topic}", "-m", json.dumps(message)], check=True
        )
    budget = subprocess.check_output(
        [program("mosquitto_sub"), *north, "-t", "ddrf/v1/lab/enb/north/budget", "-C", "1", "-W", "20"]
    )
    assert json.loads(budget)["rb"] == 100
    assert (rapp.metric("ddrf_reports_total"), rapp.metric("ddrf_rival_budgets_total")) == (1, 0)


@pytest.mark.parametrize(
    ("fault", "cause"), [({"password": "wr0ng-pa55"}, "Not authorized"), ({"ca": "stranger"}, "certificate")]
)
def test_a_refusal_names_its_cause_and_no_secret(serve_securely, fault, cause):
    rapp = serve_securely(ready=False, **fault)
    until(lambda: cause in rapp.http.get("/readyz").text)
    assert "pa55" not in rapp.log + rapp.http.get("/readyz").text


def test_a_missing_client_certificate_is_named(secure, tmp_path):
    settings = MqttSettings(url=secure.url.replace("mqtt", "mqtts"), ca_file=tmp_path / "ca.crt")
    connection = Connection(settings, [], print)
    with Tasks() as tasks:
        tasks.start("mqtt", connection.run)
        until(lambda: "certificate required" in connection.problem)
