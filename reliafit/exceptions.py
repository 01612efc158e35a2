"""The errors and warnings that reliafit raises."""

__all__ = ["DataError", "DataWarning", "FitWarning", "SimulationError"]


class DataError(ValueError):
    """The data cannot be read, or cannot support what was asked of it."""


class SimulationError(ValueError):
    """A simulated system explodes, or never reaches its stopping rule."""


class DataWarning(UserWarning):
    """The data was accepted under an assumption that the user should check."""


class FitWarning(UserWarning):
    """A result was returned, but there is a reason to doubt it."""
