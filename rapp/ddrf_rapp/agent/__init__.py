"""What runs beside one eNB: `ddrf agent`, which keeps its budget in force, and `ddrf profile sweep`."""


class AgentError(Exception):
    """A step on the eNB's host has failed. That never ends the agent, which logs it and tries again."""
