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


def on_one_cell(*slices):
    """Settings in which each (site, eNB, keys) is on the same cell. Reports come from PM files."""
    text = "source = 'files'\ncapacity = { rb = 100, cpu = 600, ue = 50 }\n" + PEERS
    for site, enb, keys in slices:
        text += f"[sites.{site}.enbs.{enb}]\ncell = {{ dn = 'ManagedElement=A,NRCellDU=1', {keys} }}\n"
    return text


@pytest.mark.parametrize("keys", ["sst = 2", "sd = '000001'", "plmn = '00102'"])
def test_enbs_may_be_different_slices_of_one_cell(write, keys):
    text = on_one_cell(("lab", "a", "prbs = 50"), ("lab", "b", f"prbs = 50, {keys}"))
    assert list(Settings.load(write("s.toml", text)).sites["lab"].enbs) == ["a", "b"]


@pytest.mark.parametrize(
    ("site", "keys", "fault"),
    [
        ("lab", "prbs = 50, sd = 'FF:FF:FF'", r" and the same slice \(plmn 00101, sst 1\)"),
        ("lab", "prbs = 25, sst = 2", ", with 25 and 50 PRBs"),
        ("port", "prbs = 50, sst = 2", ", in two sites"),
        ("lab", "prbs = 50, sst = 2, node = 'other'", ", and differ in cell.node"),
        ("lab", "prbs = 50, sst = 2, ue_dn = 'ManagedElement=A,NRCellCU=7'", ", and differ in cell.ue_dn"),
    ],
)
def test_slices_that_do_not_fit_together_are_both_named(write, site, keys, fault):
    with pytest.raises(InputError, match=f"sites.{site}.enbs.b and sites.lab.enbs.a have the same cell{fault}"):
        Settings.load(write("s.toml", on_one_cell(("lab", "a", "prbs = 50"), (site, "b", keys))))


def test_a_slice_that_no_sub_counter_counts_alone_is_refused_only_for_pm(write):
    text = on_one_cell(
        ("lab", "a", "prbs = 50"), ("lab", "b", "prbs = 50, plmn = '00102'"), ("lab", "c", "prbs = 50, sst = 2")
    )
    with pytest.raises(InputError, match=r"enbs\.a has the sst and sd of \S+enbs\.b and the plmn of \S+enbs\.c"):
        Settings.load(write("s.toml", text))
    assert len(Settings.load(write("s.toml", text.replace("source = 'files'", ""))).sites["lab"].enbs) == 3
