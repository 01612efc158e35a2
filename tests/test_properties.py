"""What must hold for any data."""

import contextlib
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from contract_support import ESTIMATORS, build, fleet
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from reliafit import Histories, PowerLawProcess, VirtualAgeCoxModel, read_histories
from reliafit.exceptions import DataError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
quick = settings(max_examples=20, derandomize=True, deadline=None, database=None)
every_model = pytest.mark.parametrize("cls", ESTIMATORS, ids=lambda cls: cls.__name__)

EVENTS = st.tuples(st.integers(1, 80), st.sampled_from(["failure", "failure", "pm"]))
RECORDS = st.lists(st.lists(EVENTS, max_size=6, unique=True), min_size=1, max_size=5)
LABELS = st.lists(st.text("aB0179.-é", min_size=1, max_size=4), min_size=5, max_size=5, unique=True)


def log_of(records, labels=range(5), unit=1.0):
    rows = [
        (label, tenths / 10 * unit, event)
        for label, events in zip(labels, records, strict=False)
        for tenths, event in [*events, (85, "end")]
    ]
    return pd.DataFrame(rows, columns=["system", "time", "event"])


@cache
def fitted(cls, unit=1.0):
    return build(cls).fit(fleet(unit)[1])


@every_model
@quick
@given(RECORDS, LABELS, st.integers(0, 99))
def test_scores_ignore_row_order_labels_and_other_systems(cls, records, labels, seed):
    y = Histories.from_frame(log_of(records, labels).sample(frac=1, random_state=seed))
    scores = dict(zip(y.ids, fitted(cls).score_samples(y), strict=True))
    alone = [fitted(cls).score(Histories.from_frame(log_of([events]))) for events in records]
    assert_allclose([scores[label] for label in labels[: len(records)]], alone, rtol=1e-9)


@pytest.mark.parametrize("cls", [cls for cls in ESTIMATORS if "DPM" not in cls.__name__])
@quick
@given(RECORDS, st.floats(1e-9, 1e9))
def test_scores_ignore_the_unit_of_time(cls, records, unit):
    params, settings = fitted(cls).params_, fitted(cls).get_params()
    scaled = cls.from_params({**params, "scale": params["scale"] * unit}, **settings)
    y, z = (Histories.from_frame(log_of(records, unit=u)) for u in (1.0, unit))
    expected = fitted(cls).score_samples(y)
    assert_allclose(scaled.score_samples(z) + z.n_failures * np.log(unit), expected, atol=1e-6)


@pytest.mark.parametrize("cls", [PowerLawProcess, VirtualAgeCoxModel])
@quick
@given(st.integers(0, 999), st.floats(1e-9, 1e9), LABELS)
def test_fits_ignore_row_order_labels_and_unit(cls, seed, unit, labels):
    y = fitted(cls).sample(n_systems=5, n_failures=8, plan=[], random_state=seed)
    log = y.to_frame().sample(frac=1, random_state=seed)
    log = log.assign(system=np.array(labels)[log["system"]], time=log["time"] * unit)
    other = cls().fit(Histories.from_frame(log, gaps=False)).log_likelihood_ + 40 * np.log(unit)
    assert other == pytest.approx(cls().fit(y).log_likelihood_, abs=1e-5)


HEADERS = ["system", "Unit", "time", "TBF", "date", "event", "censored", "cause", "kind", "cost"]
HEADERS += ["count", "installed", "failure_stopped", "x", ""]
CELLS = ["", " ", "0", "1", "2", "-1", "1.5", "1,5", "1,200", "1e999", "1e30", "NA", "nan", "inf"]
CELLS += ["failure", "pm", "end", "entry", "start", "2024-01-05", "01/02/2024", "13.01.0001", '"']
CELLS += ["9999-12-31", "2024-01-05 25:00", "20240105", "\x1b[0m", "=1+1", "٣", "²"]
TABLES = st.builds(
    lambda header, rows, sep: "\n".join(sep.join(row[: len(header)]) for row in [header, *rows]),
    st.lists(st.sampled_from(HEADERS), max_size=4).map(
        lambda names: ["Age" if not {"time", "TBF", "date"} & {*names} else "y", *names]
    ),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=3, max_size=5), max_size=4),
    st.sampled_from(",;\t"),
)
FILES = st.builds(str.encode, TABLES, st.sampled_from(["utf-8", "utf-16"])) | st.builds(
    bytes.__add__, st.sampled_from([b"", b"time\n", b"PK\x03\x04", b"PAR1", b"sep="]), st.binary()
)


@settings(quick, max_examples=400)
@given(FILES)
def test_the_reader_returns_histories_or_its_own_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_bytes(content)
    with contextlib.suppress(DataError):
        h = read_histories(path)
        assert ((h.entry >= 0) & (h.entry <= h.end) & np.isfinite(h.end)).all()
        assert (h.events.time <= np.repeat(h.end, np.diff(h.events.offsets))).all()


@settings(quick, max_examples=400)
@given(TABLES)
def test_large_files_are_read_as_small_ones(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "twice.csv"
    path.write_text(text, "utf-8")

    def outcome():
        try:
            return read_histories(path)
        except DataError as error:
            return str(error)

    with mock.patch("reliafit.data._files._arrow.LEAST_BYTES", 0):
        as_large = outcome()
    assert as_large == outcome()
