"""Errors that a user can mend. The command line shows them as one line, with no traceback."""


class FlocError(Exception):
    """A problem whose message names the cause and, where there is one, the remedy."""


class InputError(FlocError, ValueError):
    """A setting or a piece of data is not usable."""
