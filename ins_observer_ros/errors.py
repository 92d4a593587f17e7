"""The only exception that is meant to be shown to users."""


class InputError(ValueError):
    """A bad file, parameter or request. Its one-line message gives the cause and what to do."""
