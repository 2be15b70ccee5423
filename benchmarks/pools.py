"""What `ddrf place` makes of public traces. It needs the folder in `DDRF_TEST_DATA`."""

import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import Figure
from tests.support.processes import DDRF, ROOT

# For each server's CPU, the servers of a search that places each cell where it raises the peak least, and then swaps.
MOST_SERVERS = {
    "huawei33_hourly": {400: 8, 600: 6, 800: 4},
    "nokia18_hourly": {400: 6, 600: 4, 800: 3},
    "itu24_hourly": {400: 7, 600: 5, 800: 4},
}
FLAGS = ["--cell-prbs", "100", "--usable", "1", "--model", ROOT / "docs/examples/srsran.json", "--json"]


def figures():
    data = os.environ.get("DDRF_TEST_DATA") or sys.exit("set DDRF_TEST_DATA to the folder of the public data sets")
    for name, sizes in MOST_SERVERS.items():
        for cpu, most in sizes.items():
            command = [*DDRF, "place", Path(data, "traces", f"{name}.csv"), "--server-cpu", str(cpu), *FLAGS]
            plan = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            lost = plan["one_server_lost"]
            detail = (
                f"dedicated {plan['dedicated']}; by own peaks {plan['by_own_peaks']}; at least {plan['at_least']}; "
                f"growth {plan['growth']:.2f}; one server lost: no caps {100 * lost['unlimited']:.1f}, "
                f"with caps {100 * lost['ddrf-fill']:.1f}"
            )
            yield Figure(f"{name}: servers of {cpu} CPU", len(plan["servers"]), most, at_least=False, detail=detail)
