import gzip
import json
import socket

import jsonschema
import pytest
from confluent_kafka import Producer

from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.pm.counters import PmSettings
from ddrf_rapp.adapters.pm.kafka import IcsJob, IcsSettings
from tests.rapp.adapters.oran.sites import SITE, a1
from tests.support.pm import DU, event, objects
from tests.support.processes import until
from tests.support.smo import check_against_openapi


@pytest.fixture
def kafka():
    """A producer on librdkafka's mock cluster, and the settings that reach it."""
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (server,) = producer.list_topics("ddrf-pm", timeout=30).brokers.values()
    return producer, f'[kafka]\nservers = "{server.host}:{server.port}"\n'


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ('"securty.protocol" = "SSL"', "securty.protocol"),
        ('"security.protocol" = "TSL"', "TSL"),
        ('"bootstrap.servers" = "127.0.0.1:1"', "kafka.servers"),
    ],
)
def test_a_wrong_kafka_property_is_refused_by_the_check(setting, cause, ddrf, write):
    text = f'source = "kafka"\n[kafka]\nservers = "127.0.0.1:1"\n[kafka.properties]\n{setting}\n{SITE}'
    assert ddrf("config", "check", write("ddrf.toml", text)).refused(cause)
    sound = text.replace(setting, '"security.protocol" = "SASL_SSL"\n"sasl.mechanism" = "PLAIN"')
    assert ddrf("config", "check", write("ddrf.toml", sound)).status == 0


def test_kafka_waits_for_a_token_endpoint_that_is_down(smo, serve):
    smo.token_seconds = None
    sasl = '"security.protocol" = "SASL_PLAINTEXT"\n"sasl.mechanism" = "OAUTHBEARER"'
    ics = f'[ics]\nurl = "{smo.url}"\ntoken_url = "{smo.url}/token"\nclient_id = "me"\nclient_secret = "pw"\n'
    with socket.create_server(("127.0.0.1", 0)) as mute:
        kafka = f'[kafka]\nservers = "127.0.0.1:{mute.getsockname()[1]}"\n[kafka.properties]\n{sasl}\n'
        rapp = serve(f'source = "kafka"\n{kafka}{ics}{SITE}', ready=False)
        for seconds, problem in ((None, "no token"), (300, "no connection to Kafka")):
            smo.token_seconds = seconds
            until(lambda problem=problem: problem in rapp.http.get("/readyz").text)
        assert rapp.stop() == 0


def test_pm_events_become_a1_policies_and_two_installations_each_get_them_all(kafka, smo, serve, data):
    producer, section = kafka
    rapp = serve('source = "kafka"\n' + a1(smo, more=f'{section}[ics]\nurl = "{smo.url}"'))
    other = serve(f'source = "kafka"\n{section}[ics]\nurl = "{smo.url}"\n{SITE.replace("lab", "roof")}', "other")
    producer.produce("ddrf-pm", b"not a document", partition=0)
    producer.produce("ddrf-pm", event("A", objects(38)), partition=0)
    producer.produce("ddrf-pm", gzip.compress(event("B", objects(19))), partition=3, headers={"gzip": None})
    producer.flush(30)
    until(lambda: smo.a1.rbs() == {"a": 41, "b": 21} and other.metric("ddrf_reports_total") == 2)
    assert rapp.metric("ddrf_rejected_messages_total", adapter="kafka") == 1
    assert rapp.metric("ddrf_adapter_up", adapter="mqtt") is None
    check_against_openapi(
        [each for each in smo.requests if "/data-consumer" in each.path], data / "oran/pm/ics-api.json"
    )
    assert len(smo.jobs) == 2
    for job in smo.jobs.values():
        jsonschema.validate(job["job_definition"], json.loads((data / "oran/pm/typeSchemaPmData.json").read_text()))
    assert rapp.stop() == 0


def test_an_error_in_place_of_a_message_is_shown(kafka, serve):
    rapp = serve(f'source = "kafka"\n{kafka[1]}properties = {{ "auto.offset.reset" = "error" }}\n{SITE}', ready=False)
    until(lambda: "Kafka topic ddrf-pm cannot be read" in rapp.http.get("/readyz").text)
    assert "cannot be read" in rapp.log


def test_the_job_names_each_counter_and_replicas_have_their_own(smo):
    cells = {("lab", "a"): Cell(dn=f"ManagedElement=A,{DU}", prbs=106, sd="0003E8")}
    for replica, more in ((None, {}), (0, {}), (1, {"producer_servers": "kafka:9092"})):
        IcsJob(IcsSettings(url=smo.url, job_id="mine", **more), None, PmSettings(), "pm", cells, replica).maintain()
    jobs = {name: job["job_definition"] for name, job in smo.jobs.items()}
    assert {name: job["deliveryInfo"].get("bootStrapServers", "-") for name, job in jobs.items()} == {
        "mine": "-",
        "mine-0": "-",
        "mine-1": "kafka:9092",
    }
    named = {spec["measuredObjClass"]: set(spec["measTypes"]) for spec in jobs["mine"]["filter"]["measTypeSpecs"]}
    assert named.pop("NRCellDU") >= {"RRU.PrbUsedDl", "RRU.PrbUsedDl.010003e8", "CARR.PDSCHMCSDist.Bin8.Bin3.Bin31"}
    of_slice = {f"RRC.ConnMean.{each}" for each in ("010003e8", "010003E8", "001-0003e8", "001-0003E8")}
    assert named == {"NRCellCU": {"RRC.ConnMean", *of_slice}, "GNBDUFunction": {"VR.VCpuUsageMean"}}
