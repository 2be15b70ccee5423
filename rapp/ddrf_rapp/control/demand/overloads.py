"""Learns how much of its shared cores a site can really use. DUs miss slots well before the cores are full."""

from ddrf_rapp.control.messages import Report

_STEP = 0.02  # of the CPU, given up at each overload
_LEAST = 0.3
_BUSY = 0.8  # of the CPU; below that, one DU that turns late is late for a reason of its own
_IDLE = 0.5  # and below this, so are all


class Overloads:
    """Tells overloads from the reports, and moves `usable` until they are as rare as the risk allows.

    Each overload takes a step off, and each calm round of reports gives the part `risk` of a step back.
    """

    def __init__(self) -> None:
        self.usable = 1.0  # the part of the site's CPU that is budgeted
        self.count = 0
        self._late: set[str] = set()
        self._used: dict[str, float | None] = {}  # the CPU in each eNB's last report
        self._to_wait = 0  # reports, until those of the last overload have all been replaced

    def observe(self, name: str, report: Report, cpu: float, risk: float) -> bool:
        """Take a new report, and return whether it shows a new overload."""
        turned_late = name in self._used and name not in self._late
        self._used[name] = report.cpu_used
        self._to_wait = max(self._to_wait - 1, 0)
        if not report.is_late:
            self._late.discard(name)
        else:
            self._late.add(name)
            if not self._to_wait and self._is_overload(turned_late, cpu):
                self.usable = max(self.usable - _STEP, _LEAST)
                self.count += 1
                self._to_wait = len(self._used)
                return True
        self.usable = min(self.usable + _STEP * risk / len(self._used), 1.0)
        return False

    def forget(self, name: str) -> None:
        """Drop an eNB that has left or gone quiet."""
        self._late.discard(name)
        self._used.pop(name, None)

    def _is_overload(self, turned_late: bool, cpu: float) -> bool:
        """One DU that is always late proves nothing, or it would drag the others down."""
        measured = [used for used in self._used.values() if used is not None]
        used = sum(measured) if len(measured) == len(self._used) else cpu
        if 2 * len(self._late) > len(self._used):
            return used >= _IDLE * cpu
        return turned_late and used >= _BUSY * cpu
