import json
import subprocess

from tests.support.processes import DDRF, environment


def test_the_demo_beats_a_static_split_and_leaves_nothing_behind(tmp_path):
    env = environment(HOME=str(tmp_path), TMPDIR=str(tmp_path), DDRF_POLICY="static")
    result = json.loads(subprocess.check_output([*DDRF, "demo", "--json"], cwd=tmp_path, env=env, timeout=120))
    assert result["ddrf-fill"]["carried"] > result["static"]["carried"]
    assert result["model"]["form"] == "interaction"
    assert not list(tmp_path.iterdir())
