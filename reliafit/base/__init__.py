"""The estimator contract, written once for all models."""

from reliafit.base._inputs import split_inputs
from reliafit.base._model import RecurrentEventModel

__all__ = ["RecurrentEventModel", "split_inputs"]
