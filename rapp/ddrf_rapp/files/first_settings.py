"""The settings files that `ddrf config init` prints, and that `ddrf place` writes."""

from collections.abc import Mapping, Sequence

FOR_THE_AGENT = """\
site = "lab"
enb = "north"
# Also run when the budget changes, with DDRF_STATE, DDRF_RB, DDRF_CPU, DDRF_UE and DDRF_LIMITS set.
# Only this can stop a suspended eNB.
# command = ["/usr/local/bin/apply-budget"]

[mqtt]
url = "mqtt://127.0.0.1:1883"

[ocudu]
url = "ws://127.0.0.1:8001"
prbs = 51
plmn = "00101"
sst = 1
# The slice's own ratios, if the DU's settings give it any.
# min_ratio = 20
# max_ratio = 90

# A CPU quota. Leave it out if the DU has real-time priority, which no quota binds.
# [cgroup]
# folder = "/sys/fs/cgroup/system.slice/gnb.service"
# idle_cpu = 120
"""

_TOP = """\
# Decide and show, but send no budgets. `ddrf observe {site} --off` goes live.
observe_only = true
period = {period}  # seconds between decisions
{model}

[http]
listen = "127.0.0.1:8080"
# token_file = "token"  # the commands that change a site need one
"""

_NO_MODEL = '# model = "cpu.json"  # from `ddrf profile fit`; the default is unlikely to fit your eNBs'
_ID_STEM = 56  # characters, which leaves an id space for a number

_PEERS = {
    "mqtt": '[mqtt]\nurl = "mqtt://127.0.0.1:1883"\n',
    "prometheus": """\
[prometheus]
url = "http://127.0.0.1:9090"
label = "du"  # its value is the eNB's id
# One query for each field of a report, or one number for all eNBs. Put in your own metrics' names.
rb_used = "avg by (du) (du_prbs)"
ue = "max by (du) (du_ues)"
mcs = "avg by (du) (du_mcs)"
cpu_used = "100 * sum by (du) (rate(du_cpu_seconds_total[2m]))"
prbs = 100
""",
    "kafka": '[kafka]\nservers = "127.0.0.1:9092"\ntopic = "ddrf-pm"\n',
    "files": '[files]\nfolder = "."  # where the PM files arrive\n',
    "pm": '[pm]\ngranularity = 60  # seconds between measurements\nrb = "RRU.PrbUsedDl"\nue = "RRC.ConnMean"\n',
    "a1": '[a1]\nurl = "http://127.0.0.1:8081"  # the Policy Management Service\n',
    "o1": '[o1]\nurl = "http://127.0.0.1:8181"  # SDNR\n# client_id = "admin"\n# client_secret_file = "password"\n',
}

_DN = "ManagedElement=GNB-{},GNBDUFunction=1,NRCellDU=1"
_CELLS = {"north": f'dn = "{_DN.format(1)}", prbs = 100', "south": f'dn = "{_DN.format(2)}", prbs = 100'}
_SLICES = {"video": f"{_CELLS['north']}, sst = 1", "meters": f"{_CELLS['north']}, sst = 3"}


def first_settings(kind: str, source: str, sink: str) -> str:
    """Valid settings for one site of this kind, with stand-in values for whatever only its operator knows."""
    takes_pm = source in ("kafka", "files")
    peers = [source, "pm", sink] if takes_pm else [source, sink]
    peer_tables = [_PEERS[name] for name in dict.fromkeys(peers)]  # MQTT may be both the source and the sink

    site = ["[sites.lab]", f'source = "{source}"', f'sink = "{sink}"', *_capacity(kind, sink)]
    needs_cells = kind == "slices" or takes_pm or sink != "mqtt"
    if needs_cells:
        ric = ', ric = "ric1"' if sink == "a1" else ""
        enbs = _SLICES if kind == "slices" else _CELLS
        site += ["", "[sites.lab.enbs]", *(f"{name}.cell = {{ {cell}{ric} }}" for name, cell in enbs.items())]

    top = _TOP.format(period=10 if source == "mqtt" else 60, site="lab", model=_NO_MODEL)
    return "\n".join([top, *peer_tables, *site, ""])


def pool_settings(sites: Mapping[str, Sequence[str]], cpu: float, prbs: int, model: str | None) -> str:
    """Valid settings with a site for each server. `sites` has the ids of the cells on each, as `topic_ids` gives."""
    from ddrf_rapp.control.settings import MAX_MEMBERS, LoopDefaults  # here, since every command imports this module

    top = _TOP.format(period=10, site=next(iter(sites)), model=f'model = "{model}"' if model else _NO_MODEL)
    lines = [top, _PEERS["mqtt"]]
    for name, cells in sites.items():
        lines += [f"[sites.{name}]", f"capacity = {{ cpu = {cpu:.10g} }}  # the usable part, in percent of one core"]
        lines.append("shared_cpu = true")
        if len(cells) > LoopDefaults.model_fields["max_enbs"].default:
            lines.append(f"max_enbs = {MAX_MEMBERS}")
        lines += [*(f'enbs."{cell}".cell.prbs = {prbs}' for cell in cells), ""]
    return "\n".join(lines)


def topic_ids(names: Sequence[str]) -> dict[str, str]:
    """The id of each cell, as a day file has it too. Where two names would have the same, a number follows."""
    from ddrf_rapp.terms import topic_id

    ids = {name: name for name in names if topic_id(name) == name}
    taken = set(ids)
    for name in (name for name in names if name not in ids):
        candidate, number = topic_id(name), 1
        while candidate in taken:
            number += 1
            candidate = f"{topic_id(name)[-_ID_STEM:]}-{number}"
        ids[name] = candidate
        taken.add(candidate)
    return ids


def _capacity(kind: str, sink: str) -> list[str]:
    shared = ""
    if kind == "paper":
        shared = ", rb = 150" if sink == "o1" else ", rb = 150, ue = 50"  # O1 cannot limit UEs
    lines = [f"capacity = {{ cpu = 800{shared} }}  # CPU is in percent of one core, so this is eight cores"]
    if kind == "server":
        lines.append("shared_cpu = true  # no quota divides the cores, so the RB caps must keep them from overload")
    return lines
