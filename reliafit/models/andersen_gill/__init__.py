"""The Andersen-Gill model: proportional rates, with a baseline of any shape."""

from reliafit.models.andersen_gill._estimator import AndersenGill

__all__ = ["AndersenGill"]
