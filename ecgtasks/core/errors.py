"""The one exception that means "the input is wrong", as opposed to "the program is"."""


class EcgflowError(Exception):
    """A problem that the user can put right. Its message is one line that names the cause."""
