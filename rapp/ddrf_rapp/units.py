"""CPU is counted in percent of one core, which is the unit that newcomers most often get wrong.

Every command imports this module as it starts, so it is apart from `terms`, which needs pydantic.
"""

import logging

CORE = 100

log = logging.getLogger(__name__)


def were_cores_meant(cpu: float) -> str | None:
    """The question to ask of a whole site's CPU that is less than one core."""
    if 0 < cpu < CORE:
        return f"{cpu:g} is {cpu:g}% of one core; did you mean {cpu:g} cores, which is {CORE * cpu:g}?"
    return None


def warn_if_cores_were_meant(place: str, cpu: float) -> None:
    """Log the question of `were_cores_meant`, if there is one. `place` is the flag or setting that gave the CPU."""
    question = were_cores_meant(cpu)
    if question:
        log.warning("warning: %s: %s", place, question)
