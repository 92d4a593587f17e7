"""The one error that users are meant to see."""


class InputError(ValueError):
    """A bad file, parameter or request. The message is one line naming the cause and the cure."""
