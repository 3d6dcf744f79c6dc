"""Errors that a user can mend. The command line shows them as one line, with no traceback."""


class FlocError(Exception):
    """A problem whose message names the cause and, where there is one, the remedy."""

    exit_status = 1


class InputError(FlocError, ValueError):
    """A setting or a piece of data is not usable."""

    exit_status = 2
