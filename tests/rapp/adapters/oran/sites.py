"""Settings for a site of two cells, and reports for them."""

from ddrf_rapp.adapters.cells import Cell
from tests.support.o1_nodes import SLICES
from tests.support.pm import DU

SITE = f"""
[sites.lab]
capacity = {{ rb = 100, cpu = 600, ue = 50 }}
enbs.a.cell = {{ dn = "ManagedElement=A,{DU}", prbs = 100, ric = "ric1" }}
enbs.b.cell = {{ dn = "ManagedElement=B,{DU}", prbs = 100, ric = "ric1" }}
"""
FAST = "period = 0.1\nheadroom = false\nforecast = false\n"


def sliced_cells(**more):
    """The three `SLICES` of one cell of node A, as the adapters take them. Each eNB has the name of its slice."""
    cell = {"dn": f"ManagedElement=A,{DU}", "prbs": 100, "ric": "ric1"} | more
    return {("lab", name): Cell(**cell, **ids) for name, ids in SLICES.items()}


def sliced_enbs(prbs=100):
    """The same, as lines for a site's settings."""
    lines = []
    for name, ids in SLICES.items():
        keys = ", ".join(f"{key} = {value!r}" for key, value in ids.items())
        lines.append(f'enbs.{name}.cell = {{ dn = "ManagedElement=A,{DU}", prbs = {prbs}, ric = "ric1", {keys} }}\n')
    return "".join(lines)


def a1(smo, api="pms", more=""):
    smo.a1.a1p = "mediator" if api == "mediator" else "std"
    peer = f'[a1]\nurl = "{smo.url}"\napi = "{api}"\npolicy_type = "20100"\nkeep_alive = 1\n'
    return f'{FAST}sink = "a1"\n{peer}{more}\n{SITE}'


def o1(smo, more=""):
    return f'{FAST}sink = "o1"\n[o1]\nurl = "{smo.url}"\n{more}\n{SITE}'


def demand(enbs, **rbs):
    for name, rb in rbs.items():
        enbs.report(name, rb)
