"""Errors that are meant for a person to read."""


class KenshinError(Exception):
    """A mistake or a condition that one sentence explains. Commands print it without a traceback."""


class Refused(KenshinError):
    """Input that can never be right, however often it is tried. `reason` is a stable code."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
        self.message = message
