"""The true socket of each simulated failure."""

import numpy as np
import pandas as pd
from scipy import stats

from reliafit import Histories, MaskedSRPWeibull

MODEL = MaskedSRPWeibull.from_params({"scale": 3.0, "shape": 3.0}, n_sockets=5)
LIFE = stats.weibull_min(3.0, scale=3.0)


def test_each_socket_is_a_renewal_process():
    settings = {"n_systems": 300, "end": 40, "random_state": 0}
    y, latent = MODEL.sample(**settings, return_latent=True)
    pd.testing.assert_frame_equal(y.to_frame(), MODEL.sample(**settings).to_frame())
    events = latent.events
    sockets = events.groupby(["system", "socket"])
    rank, gaps = sockets.cumcount(), sockets["time"].diff().fillna(events["time"])
    assert events["socket"][rank == 0].tolist() == [0, 1, 2, 3, 4] * 300
    assert stats.kstest(gaps[rank == 0], LIFE.cdf).pvalue > 1e-3
    # The first few lives are over long before the end, so that censoring does not select them.
    for socket in range(5):
        own = gaps[rank.between(1, 5) & (events["socket"] == socket)]
        assert stats.kstest(own, LIFE.cdf).pvalue > 1e-3


def test_a_continued_record_keeps_its_sockets_apart():
    past = Histories.from_times([[1.0, 2.2, 2.9]] * 300, end=3.0)
    events = MODEL.sample(histories=past, end=40, random_state=0, return_latent=True)[1].events
    sockets = events.groupby(["system", "socket"])
    assert np.array_equal(np.unique(events["socket"]), range(5))
    gaps = sockets["time"].diff()[sockets.cumcount().between(1, 5)]
    assert stats.kstest(gaps, LIFE.cdf).pvalue > 1e-3
