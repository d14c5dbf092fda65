"""The two ways a command fails without a traceback."""


class InputError(ValueError):
    """Bad input (exit status 2). The message names the file, the place, the cause and the fix."""


class RunError(RuntimeError):
    """A run or a check that failed (exit status 1). The message says what to do next."""
