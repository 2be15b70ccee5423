import json

from tests.support.processes import ROOT

SLICES = ROOT / "docs/examples/three_slices.json"
GREEDY = {"capacity": {"a": 1}, "tenants": [{"id": "t", "demand": {"a": 2}, "min": {"a": 2}}]}


def test_the_result_has_the_documented_fields(ddrf):
    result = ddrf("solve", SLICES, "--json").json
    assert (result["policy"], result["status"], result["solver"], result["weak"]) == ("ddrf", "local", "dccp", ["s3"])
    assert result["groups"]["s1"] == [["prb", "ghz", "fh"]]
    assert result["effective"] == result["allocation"]
    assert (round(result["objective"], 2), result["waste"], round(result["idle"], 3)) == (5.39, 0, 0.339)


def test_all_policies_side_by_side(ddrf):
    rows = {line.split()[0]: line.split() for line in ddrf("solve", SLICES, "--policy", "all").out.splitlines()}
    assert rows["pf"][:8] == ["pf", "s1", "33.07", "1.13", "666.67", "53.91%", "43.19%", "2.90%"]


def test_no_solution_is_status_1_with_a_reason_alone(ddrf, write):
    result = ddrf("solve", write("p.json", GREEDY), "--json")
    assert (result.status, list(json.loads(result.out))) == (1, ["policy", "status", "reason"])


def test_json_lines_end_with_the_worst_status(ddrf, write):
    unmet = GREEDY | {"tenants": [{"id": "t", "demand": {"a": 2}, "dependencies": ["a == 3"]}]}
    result = ddrf("solve", write("p.jsonl", f"{json.dumps(unmet)}\n{json.dumps(GREEDY)}"), "--json")
    first, second = map(json.loads, result.out.splitlines())
    assert (result.status, second["status"]) == (2, "infeasible")
    assert "line 1: tenant 't': dependency 'a == 3'" in first["error"]
