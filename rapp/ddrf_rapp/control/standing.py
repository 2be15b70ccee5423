"""What the rApp knows of an eNB's life. `roster.py` has the table of transitions."""

from enum import Enum, auto


class Standing(Enum):
    """Where an eNB stands in its site. Each member has exactly one."""

    NEW = auto()  # its demand is unknown, so it keeps the budget that it has
    REPORTING = auto()  # it takes part in the division
    SILENT = auto()  # it may still be running, so its budget stays reserved
    STOPPED = auto()  # it was suspended and has gone quiet, and takes part so that it can be called back
    RECALLED = auto()  # it has been called back, and is yet to report
    LEAVING = auto()  # it has stopped, and is sent an empty budget


TAKING_PART = (Standing.REPORTING, Standing.STOPPED, Standing.RECALLED)
