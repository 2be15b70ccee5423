"""A researcher's own code in a simulation: a forecaster, and a policy that is named on the command line."""

import importlib
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ddrf_policies import InputError, Resources, Site
from ddrf_policies.internal import MAX_AMOUNT, PolicyFunction
from ddrf_profiling.internal import MAX_MCS
from ddrf_simulator.internal import Load, Message

Forecaster = Callable[[Sequence[Load]], tuple[float, float, float]]


class OwnForecast:
    """Puts the forecaster's load in each report, for a controller that takes reports as they stand."""

    def __init__(self, forecaster: Forecaster) -> None:
        self._forecaster = forecaster
        self._name = f"{getattr(forecaster, '__name__', 'forecast')}()"
        self._histories: defaultdict[str, list[Load]] = defaultdict(list)

    def applied_to(self, reports: Mapping[str, Message]) -> dict[str, Message]:
        """Add each report to its eNB's history, and return the reports with the forecast in place of their load."""
        return {name: report | self._forecast(name, report)._asdict() for name, report in reports.items()}

    def _forecast(self, name: str, report: Message) -> Load:
        reported_rb = report["rb"] if "rb" in report else report["rb_used"]
        history = self._histories[name]
        history.append(Load(reported_rb, report["ue"], report["mcs"]))
        try:
            answer = self._forecaster(tuple(history))
        except (Exception, SystemExit) as error:
            raise InputError(f"{self._name} raised {error!r} at eNB {name!r}") from error
        try:
            rb, ue, mcs = map(float, answer)
        except (TypeError, ValueError, OverflowError):
            rb = ue = mcs = -1.0  # refused below, as any load out of range is
        if not (0 <= rb <= MAX_AMOUNT and 0 <= ue <= MAX_AMOUNT and 0 <= mcs <= MAX_MCS):
            raise InputError(f"{self._name} gives eNB {name!r} {answer!r:.80}, which is no load of rb, ue and mcs")
        return Load(rb, ue, mcs)


class ImportedPolicy:
    """A policy named `module:function`, looked for in the present folder first. Each worker imports it for itself."""

    def __init__(self, spec: str) -> None:
        module, _, self.__name__ = spec.rpartition(":")
        is_file = module.endswith(".py")
        self._spec = spec
        self._module = Path(module).stem if is_file else module
        self._folder = str(Path(module).parent.absolute() if is_file else Path.cwd())
        self._function()  # so that a bad name is refused before any run starts

    def __call__(self, site: Site) -> Mapping[str, Resources]:
        return self._function()(site)

    def _function(self) -> PolicyFunction:
        if self._folder not in sys.path:
            sys.path.insert(0, self._folder)
        try:
            function: PolicyFunction = getattr(importlib.import_module(self._module), self.__name__)
        except SystemExit as error:
            raise InputError(f"--policy {self._spec}: cannot be imported: its module calls exit") from error
        except Exception as error:
            raise InputError(f"--policy {self._spec}: cannot be imported: {error}") from error
        if not callable(function):
            raise InputError(f"--policy {self._spec}: is not a function")
        return function
