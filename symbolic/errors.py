"""The errors and the warning that users may catch."""


class InputError(ValueError):
    """The input was refused. The message names the cause and the cure."""


class UnstableStepError(InputError):
    """The step does not damp the runaway."""


class AccuracyWarning(UserWarning):
    """The numbers fall short of what was asked. The same text is in the result's `notes`."""
