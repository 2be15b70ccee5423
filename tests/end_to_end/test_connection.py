from threading import Event

from ddrf_rapp.adapters.mqtt.connection import Connection
from ddrf_rapp.adapters.mqtt.session import Outgoing
from ddrf_rapp.adapters.mqtt.settings import MqttSettings
from ddrf_rapp.tasks import Tasks
from tests.support.processes import until

TOPIC = "ddrf/v1/lab/enb/a/budget"


def test_after_a_thousand_decisions_without_a_broker_only_the_newest_goes_out(broker, connect):
    may_return = Event()
    connection = Connection(MqttSettings(url=broker.url), [], print, lambda up: up or may_return.wait(30))
    with Tasks() as tasks:
        tasks.start("mqtt", connection.run)
        until(lambda: connection.problem is None)
        broker.kill()
        for seq in range(1000):
            connection.publish(TOPIC, Outgoing(b'{"seq": %d}' % seq, 1, True))
        until(lambda: connection.problem)
        broker.start()
        enbs = connect()
        may_return.set()
        until(lambda: connection.problem is None)
        connection.publish(TOPIC, Outgoing(b'{"seq": 1000}', 1, True))
        until(lambda: enbs.received)
    assert [budget["seq"] for _, budget, _ in enbs.received] == [1000]
