"""Frames that we recorded from OCUDU 9b0cfa6 in test mode, each with a note on what was going on."""

import json
from pathlib import Path

RECORDS = [json.loads(line) for line in Path(__file__).with_name("ocudu_frames.jsonl").read_text().splitlines()]

SATURATED = "TDD 51 PRB, 2 UEs, MCS 27, downlink saturated, no cap"


def recorded(note, key="cells", direction="from_gnb"):
    """The frame with that note and that key."""
    frames = (json.loads(r["frame"]) for r in RECORDS if (r["note"], r["dir"]) == (note, direction))
    return next(frame for frame in frames if key in frame)
