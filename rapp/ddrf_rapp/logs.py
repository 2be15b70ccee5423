"""A log that a lasting fault, or a flood of bad messages, cannot fill."""

import logging
import math
from collections import OrderedDict
from collections.abc import Hashable
from threading import Lock
from time import monotonic

_MOST_SUBJECTS = 10_000


class Reminders(logging.Filter):
    """Lets a warning through at once, and then every `seconds` for as long as it is repeated.

    A warning repeats an earlier one if it has the same text, or the same `subject` in its `extra`.
    """

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds = seconds
        self._logged_at: OrderedDict[Hashable, float] = OrderedDict()
        self._lock = Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether the record is to be logged."""
        if record.levelno != logging.WARNING:
            return True
        subject = getattr(record, "subject", None) or record.getMessage()
        with self._lock:
            if monotonic() - self._logged_at.get(subject, -math.inf) < self._seconds:
                return False
            self._logged_at[subject] = monotonic()
            if len(self._logged_at) > _MOST_SUBJECTS:
                self._logged_at.popitem(last=False)
        return True


def reminding_logger(name: str, seconds: float = 60.0) -> logging.Logger:
    """The logger of a module whose warnings may come at every try."""
    logger = logging.getLogger(name)
    logger.addFilter(Reminders(seconds))
    return logger
