"""The error that a user's input raises, as opposed to a fault in the code."""


class InputError(ValueError):
    """Input that cannot be read safely. The message names the file, the place and the remedy."""
