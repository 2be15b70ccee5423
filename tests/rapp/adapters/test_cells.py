import pytest

from ddrf_policies import InputError
from ddrf_rapp.adapters.cells import Slice
from ddrf_rapp.service.settings import Settings

SITE = "[sites.lab]\ncapacity = { rb = 100, cpu = 600, ue = 50 }\n[sites.lab.enbs.a]\n"
CELL = "cell = { dn = 'ManagedElement=A,GNBDUFunction=1,NRCellDU=1', prbs = 273 }\n"
PEERS = "[o1]\nurl = 'http://127.0.0.1:1'\n[a1]\nurl = 'http://127.0.0.1:1'\n[files]\nfolder = 'pm'\n"


@pytest.mark.parametrize("prbs", [25, 51, 100, 106, 273])
def test_the_ratio_is_the_largest_that_stays_within_the_budget(prbs):
    for rb in range(1, prbs + 5):
        assert Slice(prbs=prbs).percent(rb) == max(p for p in range(101) if p * prbs // 100 <= rb)


def test_a_cell_implies_a_maximum_and_pm_a_longer_silence(write):
    site = Settings.load(
        write("s.toml", "source = 'files'\nsink = 'o1'\n" + PEERS + SITE + CELL + "min = { rb = 2 }")
    ).sites["lab"]
    assert (site.enbs["a"].max.rb, site.stale_seconds, site.listed_only) == (273, 2700, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sink = 'o1'\n" + PEERS + SITE + CELL, "no whole percentage of 273 PRBs is 1 RBs; set min.rb = 2"),
        ("sink = 'a1'\n" + PEERS + SITE + CELL, "cell.ric is missing"),
        ("sink = 'a1'\n" + PEERS + SITE, "enbs.a.cell is missing"),
        ("source = 'kafka'\n" + SITE + CELL, r"\[kafka\] is missing"),
        (SITE + CELL + "[sites.lab.enbs.b]\n" + CELL, "the same cell"),
    ],
    ids=range(5),
)
def test_an_incomplete_mapping_is_named(write, text, message):
    with pytest.raises(InputError, match=message):
        Settings.load(write("s.toml", text))
