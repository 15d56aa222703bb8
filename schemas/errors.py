"""The one kind of error that users see without a traceback."""


class DeskError(Exception):
    """Bad usage, config, file or store. The message names the place, the cause and the remedy."""
