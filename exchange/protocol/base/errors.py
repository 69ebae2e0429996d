"""The error for input that a user can mend."""


class InputError(ValueError):
    """A fault in the user's input, whose message names the cause and the place, fit to show."""
