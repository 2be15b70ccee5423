"""PM documents for a cell of the node `ManagedElement=<node>`."""

import json
import time
from datetime import UTC, datetime

from tests.support.o1_nodes import SLICES

DU = "GNBDUFunction=1,NRCellDU=1"
CU = "GNBCUCPFunction=1,NRCellCU=1"


def objects(rb, ue=2):
    return {
        DU: {"RRU.PrbUsedDl": rb, "CARR.PDSCHMCSDist.1.1.8": 30, "CARR.PDSCHMCSDist.1.1.16": 10},
        CU: {"RRC.ConnMean": ue},
    }


def sub_counter(counter, name):
    """The name of a counter for one of `SLICES`."""
    return f"{counter}.{SLICES[name]['sst']:02x}{SLICES[name].get('sd', 'ffffff').lower()}"


def sliced_objects(rbs, ue=6, ues=None):
    """A cell with `ue` UEs, and with sub-counters for the slices that `rbs` and `ues` name. Its MCS is 10."""
    measured = objects(sum(rbs.values()), ue)
    measured[DU] |= {sub_counter("RRU.PrbUsedDl", name): rb for name, rb in rbs.items()}
    measured[CU] |= {sub_counter("RRC.ConnMean", name): count for name, count in (ues or {}).items()}
    return measured


def xml(node, measured, end=None, suspect=False):
    end = datetime.fromtimestamp(time.time() if end is None else end, UTC).isoformat()
    blocks = "".join(
        f'<measInfo><granPeriod duration="PT60S" endTime="{end}"/>'
        + "".join(f'<measType p="{p}">{name}</measType>' for p, name in enumerate(counters, 1))
        + f'<measValue measObjLdn="{ldn}">'
        + "".join(f'<r p="{p}">{value}</r>' for p, value in enumerate(counters.values(), 1))
        + f"<suspect>{str(suspect).lower()}</suspect></measValue></measInfo>"
        for ldn, counters in measured.items()
    )
    return (
        '<?xml version="1.0"?><measDataFile xmlns="http://www.3gpp.org/ftp/specs/archive/28_series/28.532#measData">'
        f'<fileHeader dnPrefix="SubNetwork=Lab"/><measData><measEntity localDn="ManagedElement={node}"/>{blocks}'
        "</measData></measDataFile>"
    ).encode()


def event(node, measured):
    blocks = [
        {
            "measTypes": {"sMeasTypesList": list(counters)},
            "measValuesList": [
                {
                    "measObjInstId": ldn,
                    "suspectFlag": "false",
                    "measResults": [{"p": p, "sValue": str(value)} for p, value in enumerate(counters.values(), 1)],
                }
            ],
        }
        for ldn, counters in measured.items()
    ]
    collection = {"measuredEntityDn": f"SubNetwork=Lab,ManagedElement={node}", "measInfoList": blocks}
    return json.dumps({"event": {"perf3gppFields": {"measDataCollection": collection}}}).encode()


def oai_xml(end, load, ues, suspect=False):
    """A file as OpenAirInterface's O1 adapter writes it (`pm_data.c`). It marks a short period, as its first is."""
    counters = {f"DRB.{kind}ActiveUe{way}": ues for way in ("Dl", "Ul") for kind in ("Mean", "Max")}
    counters |= {"RRU.PrbTotDl": load, "DRB.UEThpDl": 9000, "DRB.UEThpUl": 700}
    stamp = datetime.fromtimestamp(end, UTC).isoformat()
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<?xml-stylesheet type="text/xsl" href="MeasDataCollection.xsl"?>\n'
        '<measCollecFile xmlns="http://www.3gpp.org/ftp/specs/archive/32_series/32.435#measCollec">'
        '<fileHeader dnPrefix="DC=openairinterface.org"><fileSender localDn="ManagedElement=oai-gnb"/></fileHeader>'
        '<measData><managedElement localDn="ManagedElement=oai-gnb" userLabel=""/><measInfo><job jobId="1"/>'
        f'<granPeriod duration="PT300S" endTime="{stamp}"/><repPeriod duration="P1D"/>'
        + "".join(f'<measType p="{p}">{name}</measType>' for p, name in enumerate(counters, 1))
        + '<measValue measObjLdn="DuFunction=0,CellId=0">'
        + "".join(f'<r p="{p}">{value}</r>' for p, value in enumerate(counters.values(), 1))
        + "<suspect>true</suspect>" * suspect
        + "</measValue></measInfo></measData></measCollecFile>"
    )
