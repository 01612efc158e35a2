"""Power law processes with competing causes and a shared frailty."""

from reliafit.models.power_law._dpm import PLPFrailtyDPM
from reliafit.models.power_law._estimator import PowerLawProcess

__all__ = ["PLPFrailtyDPM", "PowerLawProcess"]
