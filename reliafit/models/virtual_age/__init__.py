"""Virtual age models with covariates."""

from reliafit.models.virtual_age._estimator import VirtualAgeCoxModel

__all__ = ["VirtualAgeCoxModel"]
