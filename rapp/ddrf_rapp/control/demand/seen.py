"""What has been seen of some eNBs, as arrays. This is the one step from an object for each eNB to a table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import MAX_AMOUNT, Floats, Mask, table_of
from ddrf_rapp.control.demand.observed import Observed
from ddrf_rapp.control.standing import Standing

_NO_COST = (math.nan,) * 3


class Seen(NamedTuple):
    """All that an estimate needs of the eNBs, with a column for each."""

    known: Mask  # it has reported
    reporting: Mask  # it still does
    stopped: Mask
    fresh: Mask  # it has had a sample in the period that has ended
    time: Floats  # of its last report
    load: Floats  # of its last sample, in the rows `RB` and `UE`
    cost: Floats  # and in the rows of a `CpuCost`, which are NaN without an MCS
    capped: Mask
    starved: Mask
    keeps_to_cpu: Mask
    unchanged: Mask  # its recent samples were all the same
    same_cost: Mask  # or at least their UEs and MCS were
    filling_part: Floats
    prbs: Floats  # `MAX_AMOUNT` if the size of its cell is not known
    paid_by_others: Floats
    correction: Floats  # the rows of a `Correction`
    variance: Floats  # of its CPU around the corrected cost
    uncapped_rb: Floats
    extra_cpu: Floats
    served: Floats  # the rows of `Served.mean`


def seen_of(enbs: Sequence[Observed], standings: Sequence[Standing], fresh: Sequence[bool]) -> Seen:
    """The table of these eNBs."""
    samples = [enb.sample for enb in enbs]
    return Seen(
        known=np.array([enb.is_known for enb in enbs], dtype=bool),
        reporting=np.array([each is Standing.REPORTING for each in standings], dtype=bool),
        stopped=np.array([each is Standing.STOPPED for each in standings], dtype=bool),
        fresh=np.array(fresh, dtype=bool),
        time=np.array([enb.report.time for enb in enbs]),
        load=np.minimum(table_of([(each.rb, math.ceil(each.ue)) for each in samples], 2), MAX_AMOUNT),
        cost=table_of([each.cost or _NO_COST for each in samples], len(_NO_COST)),
        capped=np.array([each.capped for each in samples], dtype=bool),
        starved=np.array([enb.report.starved for enb in enbs], dtype=bool),
        keeps_to_cpu=np.array([enb.report.keeps_to_cpu for enb in enbs], dtype=bool),
        unchanged=np.array([enb.is_steady for enb in enbs], dtype=bool),
        same_cost=np.array([enb.has_a_steady_cost for enb in enbs], dtype=bool),
        filling_part=np.array([enb.filling_part for enb in enbs]),
        prbs=np.array([enb.prbs or MAX_AMOUNT for enb in enbs], dtype=float),
        paid_by_others=np.array([enb.profile.paid_by_others for enb in enbs]),
        correction=table_of([enb.correction for enb in enbs], 4),
        variance=np.array([enb.variance for enb in enbs]),
        uncapped_rb=np.array([enb.uncapped_rb for enb in enbs]),
        extra_cpu=np.array([enb.extra_cpu for enb in enbs]),
        served=table_of([enb.served.mean for enb in enbs], 4),
    )
