"""Tools that compare and check models, through the estimator contract alone."""

from reliafit.evaluation._selection import ModelSelector

__all__ = ["ModelSelector"]
