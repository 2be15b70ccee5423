"""The one error that means "the input is wrong", whichever package notices."""


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and is fit to show to a user."""
