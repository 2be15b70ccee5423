"""What the answer of a study rests on, in sentences for whoever is to act on it."""

from collections.abc import Iterator

import numpy as np

from ddrf_profiling import CpuModel
from ddrf_profiling.internal import REFERENCE_MODEL
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_simulator import Trace
from ddrf_simulator.internal import MeasuredLaw

_MINUTE, _HOUR, _DAY, _WEEK = 60, 3600, 86_400, 7 * 86_400
_UNITS = {"day": _DAY, "hour": _HOUR, "minute": _MINUTE}


def assumptions(experiment: Experiment, uplink: float | None) -> list[str]:
    """What a study of this experiment assumes. `uplink` is the share that the user gave."""
    trace, law = experiment.trace, experiment.law
    truth = law.model if isinstance(law, MeasuredLaw) else REFERENCE_MODEL
    return [*_of_the_trace(trace), *_of_the_model(truth, trace), _of_the_uplink(truth, uplink), _conduct(experiment)]


def too_short(trace: Trace) -> str | None:
    """The warning for a trace that may not even have a busy hour in it."""
    seconds = _length(trace)
    if seconds is None or seconds >= _DAY:
        return None
    return f"A trace of {_spelt(seconds)} sizes nothing, since it may miss the busy hour. Give a week or more."


def _length(trace: Trace) -> float | None:
    return len(trace.times) * trace.step_seconds if trace.step_seconds else None


def _spelt(seconds: float) -> str:
    """A span of time in its largest unit."""
    unit = next((name for name, size in _UNITS.items() if seconds >= size), "second")
    count = round(seconds / _UNITS.get(unit, 1), 1)
    return f"{count:g} {unit}{'' if count == 1 else 's'}"


def _of_the_trace(trace: Trace) -> Iterator[str]:
    seconds, step = _length(trace), trace.step_seconds
    if seconds is None or step is None:
        yield f"The trace has {len(trace.times):,} step(s) of unknown length. Peaks within a step are hidden."
        return
    missed = "Busier weeks and events are not in it."
    if seconds < _WEEK:
        missed = "That is less than a week, so it may miss the busiest day."
    yield f"The trace covers {_spelt(seconds)}. {missed}"
    if step >= _MINUTE:
        yield f"Each row is a mean over {_spelt(step)}. Means hide the shorter peaks, which need more CPU."


def _of_the_model(model: CpuModel, trace: Trace) -> Iterator[str]:
    if model == REFERENCE_MODEL:
        yield "The cells cost what the reference CPU model says, which is of another eNB. Give your own with --model."
    elif "ue" not in model.inputs:
        yield "UEs cost no CPU in this model."
    for name, unit, values in (("rb", "RBs", trace.rb), ("ue", "UEs", trace.ue)):
        highs = [high for column, (_, high) in model.measured.items() if column.partition("_")[0] == name]
        beyond = float(np.mean(values[~np.isnan(values)] > max(highs, default=np.inf)))
        if beyond:
            part = f"{beyond:.0%}" if beyond >= 0.01 else "under 1%"
            yield (
                f"The CPU model was measured up to {max(highs):.0f} {unit}. The load is beyond that in {part} of the "
                f"rows, with up to {np.nanmax(values):.0f}, and its CPU there is extrapolated."
            )
    if not model.measured:
        yield "The CPU model does not say at which loads it was measured."


def _of_the_uplink(model: CpuModel, uplink: float | None) -> str:
    if "rb_ul" not in model.inputs:
        return "The CPU model has no term for the uplink, which is taken to be as it was when the model was measured."
    if uplink is None:
        return "The uplink is taken to use as many RBs as the downlink, at the same MCS. Give its share with --uplink."
    return f"The uplink is taken to use {100 * uplink:g}% as many RBs as the downlink, at the same MCS."


def _conduct(experiment: Experiment) -> str:
    if experiment.shared_cpu:
        return "All the traffic of a step in which the cores are overloaded counts as late."
    if experiment.rigid:
        return "All that an eNB carries in a step in which it exceeds its CPU counts as late."
    return "Each eNB sheds load to keep to a CPU budget of its own, which no real DU does. See --kind."
