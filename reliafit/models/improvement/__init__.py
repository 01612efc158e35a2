"""Maintenance whose effects on the age and on the hazard are random."""

from reliafit.models.improvement._estimator import ImprovementFactorRegressor

__all__ = ["ImprovementFactorRegressor"]
