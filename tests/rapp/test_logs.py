import logging

from ddrf_rapp import logs


def test_a_repeated_warning_comes_again_only_as_a_reminder(monkeypatch, caplog):
    now = [0.0]
    monkeypatch.setattr(logs, "monotonic", lambda: now[0])
    log = logs.reminding_logger("reminders", seconds=60)
    for now[0] in range(0, 100, 10):
        log.warning("down")
        log.warning("late by %d", now[0], extra={"subject": "late"})
        log.error("broken")
    warnings = [each.message for each in caplog.records if each.levelno == logging.WARNING]
    assert (warnings, caplog.messages.count("broken")) == (["down", "late by 0", "down", "late by 60"], 10)
