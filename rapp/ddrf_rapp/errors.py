"""Bad input is `ddrf_policies.InputError`, and exits with status 2. This is the other way to fail."""


class RunError(RuntimeError):
    """The input was fine, but the run failed. The message is fit to show to a user; the exit status is 1."""
