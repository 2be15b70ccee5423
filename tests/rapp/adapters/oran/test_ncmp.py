import json
from urllib.parse import parse_qsl

import pytest

from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.delivery import CellError, Delivery
from ddrf_rapp.adapters.http import HttpError
from ddrf_rapp.adapters.o1 import O1Peer, O1Settings
from tests.rapp.adapters.oran.sites import FAST, SITE, demand
from tests.support.o1_nodes import RATIO, pynts_cell
from tests.support.pm import DU
from tests.support.processes import ROOT, until


def read(smo, dn=f"ManagedElement=A,{DU}"):
    return O1Peer(O1Settings(url=smo.url, api="ncmp"), None).read(Delivery("lab", "a", Cell(dn=dn, prbs=100), {}))


def test_ratios_are_made_and_changed_through_the_ncmp_that_the_invoker_names(smo, serve, connect):
    (invoker,) = json.loads((ROOT / "deploy/rapp/Files/Sme/invokers/ddrf-rapp.json").read_text())
    assert {"apiName": "cps-core-http"} in invoker["apiList"]
    smo.sdnr.cells["B"] = pynts_cell()
    env = {"DDRF_SME__URL": f"{smo.url}/service-apis/v1/allServiceAPIs", "DDRF_SME__APP_ID": "mine"}
    serve(f'{FAST}sink = "o1"\n[o1]\napi = "ncmp"\napi_name = "cps-core-http"\n{SITE}', env=env)
    enbs = connect()
    for a, b in ((90, 10), (30, 70)):
        until(lambda a=a, b=b: demand(enbs, a=a, b=b) or smo.sdnr.ratios() == {"A": a, "B": b})
    writes = [each for each in smo.requests if each.body]
    assert {(each.method, each.headers["Content-Type"]) for each in writes} == {
        (method, "application/yang-data+json") for method in ("PUT", "PATCH")
    }
    assert (list(writes[0].body), smo.sdnr.upsets) == ([RATIO], 0)


def test_an_id_stays_one_segment_of_the_resource(smo):
    read(smo, "ManagedElement=A,GNBDUFunction=1,NRCellDU=a/b&c")
    ((name, resource),) = parse_qsl(smo.requests[0].path.partition("?")[2])
    assert (name, resource.rpartition("/")[2]) == ("resourceIdentifier", "_3gpp-nr-nrm-nrcelldu:NRCellDU=a%2Fb%26c")


@pytest.mark.parametrize(
    ("fault", "kind", "cause"),
    [
        (lambda smo: smo.sdnr.cells.clear(), CellError, "502 Bad Gateway: Mount point does not exist$"),
        (lambda smo: smo.ncmp.states.clear(), CellError, "No cm handles found with reference A$"),
        (lambda smo: smo.ncmp.states.update(A="LOCKED"), CellError, "cm handle state is LOCKED$"),
        (lambda smo: setattr(smo.ncmp, "has_plugin", False), HttpError, "Unable to read resource data"),
    ],
)
def test_the_innermost_cause_is_named_and_only_a_nodes_fault_is_the_cells(smo, fault, kind, cause):
    fault(smo)
    with pytest.raises(HttpError, match=cause) as raised:
        read(smo)
    assert raised.type is kind
