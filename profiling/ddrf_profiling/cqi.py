"""An MCS for files that have only the CQI, which is the channel quality that UEs report."""

import numpy as np

from ddrf_policies.internal import Floats
from ddrf_profiling.tables import Table

# For CQI 1 to 15 of TS 36.213, table 7.2.3-1, the MCS that carries most nearly as much.
_MCS_OF_CQI = (0, 0, 2, 4, 6, 8, 11, 13, 15, 18, 20, 22, 24, 26, 28)


def mcs_from_cqi(table: Table) -> Floats:
    return np.asarray(np.interp(table.numbers("cqi", high=15), np.arange(1, 16), _MCS_OF_CQI))
