"""The recorded frames, as they were recorded, through the agent's meter."""

import json

import pytest

from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.ocudu.du import Cap
from ddrf_rapp.agent.ocudu.metrics import Frame, Meter, cell_load, prbs_for
from ddrf_rapp.agent.settings import OcuduSettings
from tests.rapp.agent.recording import RECORDS, SATURATED, recorded

CELL = OcuduSettings(prbs=51)


def frame(note, key="cells"):
    return Frame.model_validate(recorded(note, key))


def sample_of(*frames, cell=CELL):
    meter = Meter(cell, timeout=60)
    for each in frames:
        meter.take(each)
    return meter.read()


def test_every_recorded_frame_can_be_read():
    frames = [Frame.model_validate_json(each["frame"]) for each in RECORDS if each["dir"] == "from_gnb"]
    assert [sum(map(bool, part)) for part in zip(*((f.cells, f.cmd, f.error) for f in frames), strict=True)] == [
        9,
        6,
        2,
    ]


@pytest.mark.parametrize(
    ("note", "expected"),
    [
        (SATURATED, {"rb_dl": 347 / 7, "rb_ul": 0, "ue": 2, "mcs": 27, "backlog": 2e7, "missed_slots": 1023 / 2000}),
        ("capped at 10 RB", {"rb_used": 10, "backlog": 2e7}),
        ("ratio 0, 2 UEs with data waiting", {"rb_used": 0, "ue": 2, "backlog": 2e7, "mcs": 28}),
        ("uplink only, saturated", {"rb_dl": 0, "rb_ul": 137 / 3, "rb_used": 137 / 3, "mcs": 27, "backlog": 81888368}),
        ("two cells, budget 10", {"rb_used": 10 + 347 / 7, "ue": 4}),
    ],
)
def test_a_frame_gives_its_load(note, expected):
    found = sample_of(frame(note))
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_a_saturated_fdd_cell_is_estimated_to_be_full():
    assert sample_of(frame("FDD 52 PRB"), cell=OcuduSettings(prbs=106))["rb_used"] == pytest.approx(52, rel=0.02)


@pytest.mark.parametrize(
    ("note", "way", "slots", "prbs"),
    [("capped at 10 RB", "dl", 7, 10), (SATURATED, "dl", 7, 347 / 7), ("uplink only, saturated", "ul", 3, 137 / 3)],
)
def test_the_estimate_agrees_with_the_prbs_that_tdd_cells_counted(note, way, slots, prbs):
    ues = recorded(note)["cells"][0]["ue_list"]
    sent = sum(ue[f"{way}_brate"] * (1 + ue.get(f"{way}_nof_nok") / ue[f"{way}_nof_ok"]) for ue in ues)
    estimate = prbs_for(sent * 10 / slots, 27, way, "qam256", 30)
    # In the uplink frame, the DU was too late for 111 of the 600 slots that it had scheduled.
    assert estimate * (600 / 489 if way == "ul" else 1) == pytest.approx(prbs, rel=0.05)


def test_unlisted_ues_are_named_and_stay_unknown_while_the_cell_is_idle():
    idle = Frame.model_validate({"cells": [{"cell_metrics": {"pdsch_prbs_used_per_tdd_slot_idx": [0]}}]})
    assert sample_of(idle)["ue"] == 0
    with pytest.raises(AgentError, match="enable_sched_ue"):
        sample_of(frame("enable_sched_ue false, 4 UEs"), idle)
    assert sample_of(frame(SATURATED), frame("enable_sched_ue false, 4 UEs"))["ue"] == 0


def test_frames_from_before_a_change_and_across_it_do_not_count():
    meter = Meter(CELL, timeout=60)
    for each in (frame(SATURATED), frame(SATURATED, "app_resource_usage")):
        meter.take(each)
    meter.start_over()
    for note in (SATURATED, "capped at 10 RB"):
        assert meter.read() is None
        meter.take(frame(note)), meter.take(frame(note, "app_resource_usage"))
    found = meter.read()
    assert (found["rb_used"], found["cpu_used"]) == (10, pytest.approx(49.2986, abs=1e-4))


def test_a_cap_that_failed_is_not_trusted_again_until_it_is_seen_to_bind():
    cap, full, capped = Cap(CELL), cell_load(frame(SATURATED), CELL), cell_load(frame("capped at 10 RB"), CELL)
    cap.change(21)
    cap.judge(capped._replace(backlog=0))
    assert cap.holds
    for _ in range(3):
        assert cap.breach is None
        cap.judge(full)
    cap.judge(capped._replace(backlog=0))
    assert (cap.holds, "uses 50 PRBs under a cap of 10" in cap.breach) == (False, True)
    cap.judge(capped)
    assert (cap.holds, cap.breach) == (True, None)


def test_the_vendors_frames_give_a_report(data):
    lines = (data / "oran/srsran/ocudu_ws_metrics.jsonl").read_text().splitlines()
    found = sample_of(*(Frame.model_validate(json.loads(line)) for line in lines))
    expected = {"rb_dl": 9, "ue": 1, "mcs_dl": 27, "cpu_used": 208.733}
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-3)
