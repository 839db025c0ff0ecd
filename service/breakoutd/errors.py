"""Errors that a person can act on."""


class UserError(Exception):
    """Its message names the cause and the way out. Commands print it as one line, with no traceback."""


class Unavailable(Exception):
    """Storage or another replica cannot be reached now. Nothing was promised, and the caller may try again."""
