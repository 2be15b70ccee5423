import json
import re
import subprocess

from tests.support.processes import DDRF, ROOT, environment


def test_the_demo_beats_a_planned_split_and_leaves_nothing_behind(tmp_path):
    env = environment(HOME=str(tmp_path), TMPDIR=str(tmp_path), DDRF_POLICY="static")
    result = json.loads(subprocess.check_output([*DDRF, "demo", "--json"], cwd=tmp_path, env=env, timeout=120))
    assert result["ddrf-fill"]["carried"] > result["planned"]["carried"] > result["static"]["carried"]
    ours, nothing = result["shared_cores"]["ddrf-fill"], result["shared_cores"]["unlimited"]
    assert ours["on_time"] > nothing["on_time"]
    assert ours["overloaded"] < nothing["overloaded"] / 2
    assert ours["carried"] < nothing["carried"]
    assert result["model"]["form"] == "interaction"
    assert not list(tmp_path.iterdir())


def test_the_demo_ends_on_the_busy_hour_and_says_what_to_read_next():
    text = subprocess.check_output([*DDRF, "demo"], env=environment(), timeout=120, text=True)
    assert re.search(r"In the busy hour, at \d\d:\d\d, the site is short of RBs", text)
    assert re.findall(r"^\d\. (\w+)", text, re.MULTILINE) == ["Profile", "Dependency", "Budgets", "Result"]
    assert "capped" in text
    assert [(ROOT / page).exists() for page in re.findall(r"docs/\S+", text)] == [True] * 3
