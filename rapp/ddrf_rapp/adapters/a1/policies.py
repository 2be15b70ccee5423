"""A budget as a policy of our own type (deploy/a1): its id, its body, and what its status proves."""

from decimal import Decimal, InvalidOperation
from hashlib import sha256
from typing import Any

from ddrf_rapp.adapters.http.delivery import Slot
from ddrf_rapp.control.messages import BudgetMessage


def id_stem(slot: Slot, through_gateway: bool) -> tuple[str, str]:
    """The id of a cell's policy, and what comes between that and a `seq`.

    No eNB's id has a tilde, so two cells cannot collide. But SME's gateway cuts an id short at a tilde or a dot.
    """
    stem = f"ddrf~{slot.site}~{slot.enb}"
    return (f"ddrf-{sha256(stem.encode()).hexdigest()[:24]}", "-") if through_gateway else (stem, "~")


def policy_of(slot: Slot, budget: BudgetMessage) -> dict[str, Any]:
    cell = slot.cell
    slice_id = {
        "plmnId": {"mcc": cell.plmn[:3], "mnc": cell.plmn[3:]},
        "sst": cell.sst,
        **({"sd": cell.sd} if cell.sd else {}),
    }
    scope = {"site": slot.site, "enb": slot.enb, "cellDn": cell.dn, "sliceId": slice_id}
    return {"scope": scope, "budget": budget.fields()}


def seq_in_force(status: Any, newest: int) -> int:
    """0 if the status proves nothing. The service prints every number as a double, such as 1.766E12."""
    if not isinstance(status, dict) or status.get("enforceStatus") != "ENFORCED":
        return 0
    if "seq" not in status:
        return newest
    try:
        seq = Decimal(str(status["seq"]))
        return int(seq) if 0 <= seq < 2**53 and seq == int(seq) else 0
    except InvalidOperation:
        return 0
