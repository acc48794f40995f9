"""The errors that reach a user as a line or two, without a traceback."""


class EdgepvError(Exception):
    """Something failed that the call and its input are not to blame for. Exit status 1."""


class InputError(EdgepvError, ValueError):
    """A wrong call or bad input. The message names the place, cause and cure. Exit status 2."""
