"""CPU is counted in percent of one core, which is the unit that newcomers most often get wrong."""

CORE = 100


def were_cores_meant(cpu: float) -> str | None:
    """The question to ask of a whole site's CPU that is less than one core."""
    if 0 < cpu < CORE:
        return f"{cpu:g} is {cpu:g}% of one core; did you mean {cpu:g} cores, which is {CORE * cpu:g}?"
    return None
