"""Two real DUs with real-time threads on one core, and no quotas. Only `make real-du` runs this."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from typing import NamedTuple

import pytest

from tests.rapp.agent.setup import busiest_slot, cell_frames, send_ratio
from tests.support.agent import ocudu
from tests.support.processes import DDRF, environment, until

QUIET_RATIO = 10  # test UEs always have data, so the operator's own ratio is what makes a DU quiet
FRAMES = 20  # of a second each

SITE = """
period = 1
model = "{model}"
[sites.lab]
capacity = {{ cpu = 100 }}
shared_cpu = true
risk = 0.01  # the quiet DU is spared only by a cut of more than half
enbs.quiet.max.rb = 27
"""


class Service(NamedTuple):
    errors: float  # error indications for 100 slots
    megabits: float  # a second

    def __str__(self):
        return f"{self.errors:.2f} errors in 100 slots at {self.megabits:.0f} Mb/s"


def service_of(du):
    with closing(cell_frames(du)) as stream:
        frames = list(islice(stream, 1, FRAMES + 1))
    errors = sum(frame["cell_metrics"]["error_indication_count"] for frame in frames)
    slots = sum(sum(frame["cell_metrics"]["latency_histogram"]) for frame in frames)
    bits = sum(ue["dl_brate"] for frame in frames for ue in frame["ue_list"])
    return Service(100 * errors / slots, bits / FRAMES / 1e6)


def measure(*dus):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(service_of, dus))


def on_the_last_core(du):
    """It moves there once it is calm. A DU that is still catching up with its start would never recover on one core."""
    if not du.real_time_threads:
        pytest.skip("the DU could not get real-time priority")
    send_ratio(du, QUIET_RATIO)
    with closing(cell_frames(du)) as frames:
        until(lambda: not next(frames)["cell_metrics"]["error_indication_count"])
    du.pin(max(os.sched_getaffinity(0)))
    return du


def profile(du, folder):
    """A model of this machine's DU, made as the manual says."""
    config, samples, model = folder / "sweep.toml", folder / "samples.csv", folder / "cpu.json"
    config.write_text('site = "lab"\nenb = "busy"\n' + ocudu(du))
    sweep = [
        "sweep",
        "--config",
        config,
        "--ratios",
        ",".join(map(str, range(5, 101, 5))),
        "--seconds",
        "1",
        "-o",
        samples,
    ]
    for arguments in (sweep, ["fit", samples, "-o", model]):
        subprocess.run([*DDRF, "profile", *arguments], env=environment(), check=True, timeout=120)
    return model


def test_a_quiet_du_is_protected_from_a_busy_one_which_gets_its_prbs_back(
    start_du, start_agent, serve, connect, tmp_path
):
    busy = on_the_last_core(start_du("busy", wide=True, ues=4, real_time=True))
    model = profile(busy, tmp_path)
    send_ratio(busy, QUIET_RATIO)  # so that the other one has the CPU to start
    quiet = on_the_last_core(start_du("quiet", wide=True, ues=4, real_time=True))
    send_ratio(busy, 100)
    alone = measure(quiet, busy)
    print(f"With no caps, the quiet DU has {alone[0]}, and the busy one {alone[1]}.")
    assert alone[0].errors > 5, "one core is enough for both on this machine, so there is nothing to protect"

    rapp = serve(SITE.format(model=model))
    agent = start_agent(ocudu(quiet, max_ratio=QUIET_RATIO), "quiet")
    start_agent(ocudu(busy), "busy")
    until(lambda: rapp.metric("ddrf_enb_budget", enb="busy", resource="rb"))
    rapp.await_decisions(15)
    capped = measure(quiet, busy)
    cap = rapp.metric("ddrf_enb_budget", enb="busy", resource="rb")
    print(f"With the rApp, the quiet DU has {capped[0]}, and the busy one {capped[1]} under a cap of {cap:.0f} PRBs.")
    assert capped[0].errors <= alone[0].errors / 10

    agent.kill()
    quiet.kill()
    connect().publish("enb/quiet/status", "offline")
    until(lambda: busiest_slot(busy) == busy.setup.prbs)
    print(f"Once the quiet DU has stopped, the busy one has {service_of(busy)}.")
