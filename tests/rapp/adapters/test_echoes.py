"""Budgets that do not come back from the broker."""

from ddrf_rapp.adapters.mqtt import echoes


def test_time_in_our_own_queue_is_not_blamed_on_the_brokers_acl(monkeypatch):
    clock = [0.0]
    sent = []
    monkeypatch.setattr(echoes, "monotonic", lambda: clock[0])
    waiting = echoes.Echoes(lambda topic, _: sent.append(topic))
    waiting.send("budget", b"{}", 1)

    def wait(seconds, is_behind):
        for _ in range(seconds):
            clock[0] += 1
            waiting.check(is_behind)
        return len(sent), waiting.problem is not None

    assert wait(60, is_behind=True) == (1, False)
    assert wait(10, is_behind=False) == (2, False)
    assert wait(3, is_behind=False) == (3, True)
