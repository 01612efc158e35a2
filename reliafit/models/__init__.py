"""The model families."""

from reliafit.models.virtual_age import VirtualAgeCoxModel

__all__ = ["VirtualAgeCoxModel"]
