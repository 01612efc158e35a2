"""The model families."""

from reliafit.models.masked import MaskedSRP, MaskedSRPWeibull
from reliafit.models.virtual_age import VirtualAgeCoxModel

__all__ = ["MaskedSRP", "MaskedSRPWeibull", "VirtualAgeCoxModel"]
