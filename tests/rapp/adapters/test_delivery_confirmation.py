"""Delivery confirmation of budgets that the broker does not send back."""

from types import SimpleNamespace

from ddrf_rapp.adapters.mqtt import budgets


def test_time_in_our_own_queue_is_not_blamed_on_the_brokers_acl(monkeypatch):
    clock = [0.0]
    sent = []
    monkeypatch.setattr(budgets, "monotonic", lambda: clock[0])
    connection = SimpleNamespace(publish=lambda topic, _: sent.append(topic), round_trip=lambda: None)
    deliveries = budgets.DeliveryConfirmation(connection)
    deliveries.send("budget", b"{}", 1)

    def wait(seconds, is_behind):
        for _ in range(seconds):
            clock[0] += 1
            connection.is_behind = is_behind
            deliveries.check()
        return len(sent), deliveries.problem is not None

    assert wait(60, is_behind=True) == (1, False)
    assert wait(10, is_behind=False) == (2, False)
    assert wait(3, is_behind=False) == (3, True)
