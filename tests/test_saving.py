import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from contract_support import ESTIMATORS, DamageModel, build, fleet
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats

from reliafit import MaskedSRPWeibull, PLPFrailtyDPM, VirtualAgeCoxModel, load_model
from reliafit.effects import ARA, QuasiRenewal
from reliafit.exceptions import DataError
from reliafit.policies import Periodic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X, Y = fleet()
STORED = Path(__file__).parent / "saved_models" / "v1"
RECORDED = json.loads((STORED / "recorded.json").read_text())
PLAN = Periodic(3.0)


def reloaded(model, tmp_path, **options):
    model.save(tmp_path / "m.reliafit")
    return load_model(tmp_path / "m.reliafit", **options)


def assert_alike(a, b, X, y):
    assert type(a) is type(b)
    assert_array_equal(a.score_samples(X, y), b.score_samples(X, y))
    ahead = {"histories": y, "horizon": 1.0, "plan": PLAN, "n_paths": 64}
    assert_array_equal(a.predict(X, **ahead), b.predict(X, **ahead))
    assert a.sample(X, like=y, random_state=1) == b.sample(X, like=y, random_state=1)
    assert_frame_equal(a.summary(), b.summary())
    assert_frame_equal(a.covariance_, b.covariance_)
    for name, value in vars(a).items():
        if isinstance(value, pd.DataFrame):
            assert_frame_equal(value, getattr(b, name))
        elif isinstance(value, pd.Series):
            assert_series_equal(value, getattr(b, name))


@pytest.mark.parametrize("cls", ESTIMATORS, ids=lambda cls: cls.__name__)
def test_round_trip(cls, tmp_path):
    model = build(cls).fit(X, Y)
    assert_alike(model, reloaded(model, tmp_path), X, Y)


@pytest.mark.parametrize(
    "model",
    [
        VirtualAgeCoxModel(
            repair=QuasiRenewal("log", ARA(2)), pm={"pm": "ara1"}, fixed={"shape": 2}
        ),
        VirtualAgeCoxModel(random_state=np.random.default_rng(1)),
        VirtualAgeCoxModel(random_state=np.random.RandomState(1)).set_output(transform="pandas"),
        MaskedSRPWeibull(
            4, "bayes", n_draws=50, n_warmup=20, priors={"shape": stats.gamma(4, scale=0.5)}
        ),
        PLPFrailtyDPM(50, 20, 1, min_cause_failures=np.inf),
    ],
)
def test_settings_of_every_type_survive(model, tmp_path):
    attributes = Y.attributes.assign(
        built=pd.Timestamp("2020-01-02"), grade=pd.Categorical(["a"] * len(Y))
    )
    y = Y.truncate(6.0).replace(attributes=attributes, ids=[f"00{i}" for i in Y.ids])
    copy = reloaded(model.fit(y), tmp_path)
    assert_alike(model, copy, None, y)
    assert copy.result_.training.histories == y
    assert type(copy.transform(y)) is type(model.transform(y))
    if not isinstance(model.random_state, int | None):
        assert model.sample(end=5.0, plan=[]) == copy.sample(end=5.0, plan=[])


def test_a_model_of_your_own_loads_when_its_class_is_named(tmp_path):
    model = DamageModel().fit(X, Y)
    assert_alike(model, reloaded(model, tmp_path, model_class=DamageModel), X, Y)


def test_known_parameters_and_profiles_survive(tmp_path):
    fitted = VirtualAgeCoxModel().fit(X, Y)
    profiles = (
        m.confidence_interval(method="profile") for m in (fitted, reloaded(fitted, tmp_path))
    )
    assert_frame_equal(*profiles)
    known = VirtualAgeCoxModel.from_params(fitted.params_)
    assert_alike(known, reloaded(known, tmp_path), X, Y)


@pytest.mark.parametrize(
    "cls", [cls for cls in ESTIMATORS if cls.__name__ in RECORDED], ids=lambda cls: cls.__name__
)
def test_version_1_files_load_for_good(cls):
    """These files and the values recorded when they were written must never be regenerated."""
    model = load_model(STORED / f"{cls.__name__}.reliafit")
    recorded = RECORDED[cls.__name__]
    assert type(model) is cls
    assert model.params_.to_dict() == recorded["params"]
    assert_allclose(model.score_samples(X[:5], Y[:5]), recorded["scores"], rtol=1e-6)
    reliability = model.predict_reliability(X[:5], [1.0], histories=Y[:5], plan=PLAN)[:, 0]
    assert_allclose(reliability, recorded["reliability"], rtol=1e-6)


@pytest.mark.parametrize("name", [*(cls.__name__ for cls in ESTIMATORS), "terms", "bayes"])
def test_version_2_files_load_for_good(name):
    """These files and the values recorded when they were written must never be regenerated."""
    folder = STORED.with_name("v2")
    model = load_model(folder / f"{name}.reliafit")
    recorded = json.loads((folder / "recorded.json").read_text())[name]
    assert model.params_.to_dict() == recorded["params"]
    scores = model.process_.log_likelihood(model.result_.training[:5])
    assert_allclose(scores, recorded["scores"], rtol=1e-6)


@pytest.mark.parametrize("name", ["late", "downtime", "windows", "counts", "forecaster"])
def test_version_3_files_load_for_good(name):
    """These files and the values recorded when they were written must never be regenerated."""
    folder = STORED.with_name("v3")
    model = load_model(folder / f"{name}.reliafit")
    recorded = json.loads((folder / "recorded.json").read_text())[name]
    if name == "forecaster":
        assert model.weights_.to_dict() == recorded["weights"]
        assert model.backtest_.coverage == recorded["coverage"]
        model = model.estimators_["minimal repair"]
    assert model.params_.to_dict() == recorded["params"]
    histories = model.result_.training.histories
    assert repr(histories) == recorded["histories"]
    assert_allclose(model.score_samples(histories)[:5], recorded["scores"], rtol=1e-6)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_model_from_before_version_3_leaves_the_unseen_past_out(version):
    assert load_model(STORED.with_name(version) / "VirtualAgeCoxModel.reliafit").unseen == "none"


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(
                name, json.dumps(change(json.loads(data))) if name == "model.json" else data
            )
    return target


def test_bad_files_get_a_clear_error(tmp_path):
    good, bad = STORED / "VirtualAgeCoxModel.reliafit", tmp_path / "bad"
    data = good.read_bytes()
    for contents in (
        b"",
        data[: len(data) // 2],
        data[:-1],
        pickle.dumps(X),
        data[:99] + b"xx" + data[101:],
    ):
        bad.write_bytes(contents)
        with pytest.raises(DataError, match="not a whole reliafit model"):
            load_model(bad)
    for change, message in [
        ({"version": 4}, "newer reliafit"),
        ({"class": "os.system"}, "model_class"),
        ({"estimate": 3}, "not a whole"),
    ]:
        with pytest.raises(DataError, match=message):
            load_model(rewritten(good, bad, lambda manifest, change=change: manifest | change))
    with pytest.raises(DataError, match="max_bytes"):
        load_model(good, max_bytes=100)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    model, path = VirtualAgeCoxModel().fit(Y), tmp_path / "m.reliafit"
    model.save(path)
    before = path.read_bytes()

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match=r"m\.reliafit"):
        VirtualAgeCoxModel(repair="minimal").fit(Y).save(path)
    with pytest.raises(ValueError, match="changed after the fit"):
        model.set_params(repair="qr").save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
