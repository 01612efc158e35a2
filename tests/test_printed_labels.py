import pickle

import numpy as np
import pandas as pd
import pytest

import reliafit as rf

CODE = "\x1b[2J"


@pytest.fixture(scope="module")
def data():
    rng, rows = np.random.default_rng(0), np.arange(60)
    log = {
        "system": [f"{CODE}{row % 6}" for row in rows],
        "time": rows + rng.random(60),
        "event": "failure",
        "cause": rng.choice([f"{CODE}a", "b"], 60),
    }
    return pd.DataFrame({f"{CODE}x": rng.random(6)}), rf.Histories.from_frame(pd.DataFrame(log))


def test_no_result_prints_an_escape_code(data):
    X, y = data
    selector = rf.ModelSelector({CODE: rf.PowerLawProcess()}).fit(X, y)
    model = selector.best_estimator_
    ahead = rf.forecast(model, X, y, horizon=5)
    replicates = rf.bootstrap(model, X, y, n_resamples=9, random_state=0)
    results = [
        *(y, y[0], selector, selector.results_, selector.held_out_scores_, selector.summary()),
        *(model.params_, model.stderr_, model.covariance_, model.confidence_interval()),
        *(model.residuals(X, y), model.summary().round(2), model.summary()["estimate"]),
        *(ahead, ahead.systems, ahead.causes, ahead.paths),
        *(replicates, replicates.params, replicates.estimate, replicates.confidence_interval()),
        rf.trend_test(y, cause=f"{CODE}a"),
        rf.MeanCumulativeFunction(f"{CODE}a").fit(y),
        pickle.loads(pickle.dumps(model)).params_,
    ]
    for result in results:
        assert "\x1b" not in f"{result!r}{result}"
        assert r"\x1b" in repr(result)


def test_the_labels_themselves_do_not_change(data, tmp_path):
    model = rf.PowerLawProcess().fit(*data)
    assert model.summary().loc[f"coef_{CODE}x", "estimate"] == model.coef_[0]
    model.save(tmp_path / "model")
    loaded = rf.load_model(tmp_path / "model")
    assert loaded.params_.to_dict() == model.params_.to_dict()
    assert "\x1b" not in repr(loaded.params_)
