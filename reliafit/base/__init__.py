"""The estimator contract, written once for all models."""

from reliafit._parameter import Parameter
from reliafit.base._inputs import split_inputs
from reliafit.base._intensity_model import IntensityModel
from reliafit.base._model import RecurrentEventModel
from reliafit.simulation.past import Past

__all__ = ["IntensityModel", "Parameter", "Past", "RecurrentEventModel", "split_inputs"]
