"""The errors that reach a user as a line or two, without a traceback."""


class EdgepvError(Exception):
    """A failure that is not caused by the user's command or input. The exit status is 1."""


class InputError(EdgepvError, ValueError):
    """A wrong command or bad input. The exit status is 2.

    The message says where the mistake is, what is wrong, and how to mend it.
    """
