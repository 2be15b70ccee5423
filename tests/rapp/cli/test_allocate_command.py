import json
import subprocess
import sys

import pytest

from tests.support.processes import DDRF, environment
from tests.support.sites import paper_document

NORTH = {"id": "north", "rb": 40, "ue": 3, "mcs": 20}
SOUTH = {"id": "south", "rb": 35, "ue": 2, "mcs": 9, "weight": 2, "priority": 1, "min": {"rb": 5}, "max": {"ue": 4}}
SITE = {"capacity": {"rb": 60, "cpu": 110, "ue": 6}, "enbs": [NORTH, SOUTH]}
FLAGS = ["--rb", 60, "--cpu", 110, "--ue", 6]


def test_a_site_as_json(ddrf, write):
    result = ddrf("allocate", write("site.json", SITE), "--json").json
    assert (result["policy"], result["congested"]) == ("ddrf-fill", ["rb"])
    assert result["budgets"][0] == {
        "id": "north",
        "state": "capped",
        "rb": 25,
        "cpu": 50.655,
        "ue": 3,
        "demand": {"rb": 40, "cpu": 55.53, "ue": 3},
        "reason": "The site is short of RBs. Gets 25 of 40 RBs at weight 1.",
    }


def test_a_table_gives_the_same_budgets(ddrf, write):
    table = "enb,rb,ue,mcs,weight,priority,min_rb,max_ue\nnorth,40,3,20,,,,\nsouth,35,2,9,2,1,5,4\n"
    assert ddrf("allocate", write("site.csv", table), *FLAGS) == ddrf("allocate", write("site.json", SITE))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_from_windows(ddrf, write, encoding):
    saved = json.dumps(SITE, indent=2).replace("\n", "\r\n").encode(encoding)
    assert ddrf("allocate", write("saved.json", saved)) == ddrf("allocate", write("site.json", SITE))


def test_flags_replace_the_files_capacity(ddrf, write):
    budgets = ddrf("allocate", write("site.json", SITE), "--rb", 75, "--json").json["budgets"]
    assert [budget["state"] for budget in budgets] == ["full", "full"]


def test_a_bad_line_is_answered_in_its_place(ddrf, write):
    good = json.dumps(SITE).encode()
    result = ddrf("allocate", write("sites.jsonl", b"\n".join([b"{", good, b"", b'{"name": "\xff"}', good])), "--json")
    answers = [json.loads(line) for line in result.out.splitlines()]
    assert result.status == 2
    assert ["error" in answer for answer in answers] == [True, False, True, False]
    assert "line 4: is not valid UTF-8" in answers[2]["error"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"weight": 0}, ["enbs[0].weight"]),
        ({"rb": -1}, ["enbs[0].rb", "-1"]),
        ({"rb": float("nan")}, ["enbs[0].rb"]),
        ({"ue": True}, ["enbs[0].ue"]),
        ({"mcs": 99}, ["enbs[0].mcs", "31"]),
        ({"mcs": None}, ["mcs is missing"]),
        ({"wieght": 2}, ["wieght", "not a known key"]),
        ({"id": "south"}, ["'south' is listed more than once"]),
    ],
)
def test_a_bad_field_is_named(ddrf, write, change, words):
    path = write("site.json", SITE | {"enbs": [NORTH | change, SOUTH]})
    assert ddrf("allocate", path).refused("site.json", *words)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("site.json", "", ["is empty"]),
        ("site.json", '\n{\n\n"enbs": [,]}', ["line 4, column 10"]),
        ("site.json", '{"enbs": [], "enbs": []}', ["'enbs' appears twice"]),
        ("site.json", "[" * 100_000, ["nested too deeply"]),
        ("site.json", "[]", ["JSON object"]),
        ("site.csv", "enb,rb,ue,mcs\na,1,1,1\nb,lots,1,1\n", ["row 3", "'rb'", "'lots'"]),
        ("site.csv", "enb,rb,ue,mcs\na,1,,1\n", ["row 2", "'ue'", "no value"]),
        ("site.csv", "enb,rb,ue,mcs\na,1,1,1\na,1,1,1\n", ["row 3", "more than once"]),
        ("site.csv", "enb,rb,ue,mcs,weight\na,1,1,1,0\n", ["row 2", "weight"]),
        ("site.csv", "enb,load,ue,mcs\na,1,1,1\n", ["no column 'rb'", "'load'"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_named(ddrf, write, name, content, words):
    assert ddrf("allocate", write(name, content), *FLAGS).refused(name, *words)


def test_a_missing_file_capacity_or_policy_is_named(ddrf, write):
    assert ddrf("allocate", "nowhere.json").refused("nowhere.json", "No such file")
    assert ddrf("allocate", write("site.csv", "enb,rb,ue,mcs\na,1,1,1\n"), "--rb", 5).refused("give --cpu")
    assert ddrf("allocate", write("site.json", SITE), "--policy", "fair").refused("'fair'", "ddrf-fill")


def test_a_name_cannot_steer_the_terminal(ddrf, write):
    out = ddrf("allocate", write("site.json", SITE | {"enbs": [NORTH | {"id": "\x1b[2J"}]})).out
    assert "\\x1b[2J" in out
    assert "\x1b" not in out


def test_the_hash_seed_does_not_matter(write):
    command = [*DDRF, "allocate", write("site.json", paper_document(0)), "--json"]
    assert len({subprocess.check_output(command, env=environment(PYTHONHASHSEED=seed)) for seed in "12"}) == 1


def test_the_default_policy_loads_no_solver(write):
    command = [sys.executable, "-X", "importtime", *DDRF[1:], "allocate", write("site.json", SITE)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "numpy" in imported
    assert not imported & {"cvxpy", "dccp", "scipy", "sklearn"}


def test_cells_whose_names_look_alike_are_warned_of(ddrf, write):
    enbs = [NORTH | {"cell": "Hill", "prbs": 50}, SOUTH | {"cell": "hill ", "prbs": 50}]
    result = ddrf("allocate", write("site.json", {"capacity": {"cpu": 200}, "enbs": enbs}))
    assert "'Hill' and 'hill ' are read as two cells" in result.err
