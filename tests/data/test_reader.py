"""Reading files, the shipped and the reference ones included."""

import numpy as np
import pandas as pd
import pytest

from reliafit.data import Histories, read_histories
from reliafit.datasets import load_cgd, load_valve_seats
from reliafit.exceptions import DataError

HEADER = "system,time,event\n"
LOG = "system,time,event,load\nä,1.5,failure,2\nä,4,end,2\nb,3,end,5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_histories(path, **options)

    return read


def test_labels_stay_text(read):
    h = read("system,time,cause\n7,1,1.10\n007,2,1.1\nNA,3,NA\n")
    assert h.ids.tolist() == ["007", "7", "NA"]
    assert h.causes == ("1.1", "1.10", "NA")


def test_attributes_get_their_types(read):
    h = read("system,time,n,x,code\n1,1,3,0.5,007\n1,2,3,0.50,007\n2,1,4,NA,7\n")
    assert h.attributes["n"].dtype == np.int64
    np.testing.assert_array_equal(h.attributes["x"], [0.5, np.nan])
    assert h.attributes["code"].tolist() == ["007", "7"]


def test_numbers_survive_a_file_exactly(read):
    rng = np.random.default_rng(0)
    h = Histories.from_gaps(rng.random((2, 200)))
    h = h.replace(ids=["a", "b"], attributes=pd.DataFrame({"x": rng.random(2)}))
    assert read(h.to_frame().to_csv(index=False)) == h


@pytest.mark.parametrize(
    "content",
    [
        LOG.encode("utf-8-sig"),
        LOG.encode("utf-16"),
        LOG.replace("\n", "\r\n"),
        LOG.replace("\n", "\r"),
        LOG.replace(",", " , "),
        LOG.replace("\n", ",,\n"),
        "\n" + LOG.replace("\n", "\n\n,,,\n \t\n"),
        LOG.replace("system,time,event", "System,TIME,Event"),
    ],
)
def test_the_same_log_saved_differently(read, content):
    assert read(content) == read(LOG)


def test_a_named_encoding(read):
    assert read(LOG.encode("cp1252"), encoding="cp1252") == read(LOG)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (LOG.replace(",", ";"), "semicolons"),
        (LOG.replace(",", "\t"), "tabs"),
        ("sep=,\n" + LOG, "sep="),
        (LOG.encode("cp1252"), "line 2: .*encoding="),
        (HEADER.encode("utf-16-le"), "UTF-16"),
        (b"PK\x03\x04", "workbook"),
        ("Pump log\n" + LOG, "line 2: .*title"),
        ("time\n1,5\n2,5\n", "line 2: .*decimal points"),
        ("system,time,time\n1,2,3\n", "Several columns"),
        ("system,TBF\n1,2\n", "no column 'time'"),
        ("Asset,time\n1,2\n", "system='Asset'"),
        (HEADER + '1,"1,5",end\n', "line 2, system '1': '1,5'"),
        (HEADER + "1,2024-01-05,end\n", "line 2, system '1': .*dates"),
        (HEADER + '1,2,end\n2,3,"end\n', "line 3: a quote is never closed"),
        ("\n" + HEADER + "1,2,end\n\n2,-3,end\n", "line 5, system '2': 'time' is negative"),
        (HEADER + '"a\nb",2,end\n\n2,NA,end\n', "line 5, system '2': 'time' is missing"),
    ],
)
def test_what_cannot_be_read_is_refused(read, content, message):
    with pytest.raises(DataError, match=f"log.csv.*{message}"):
        read(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: .*readable file"):
        read_histories(tmp_path / "absent.csv")


def test_shipped_data():
    sizes = [(len(h), h.n_failures.sum()) for h in (load_valve_seats(), load_cgd())]
    assert sizes == [(41, 48), (128, 76)]


@pytest.mark.filterwarnings("ignore:.*the cause is missing")
@pytest.mark.parametrize("folder", ["real", "virtual_age"])
def test_reference_files_load_and_round_trip(reference_data, folder):
    paths = list((reference_data / folder).glob("*.csv"))
    assert paths
    for path in paths:
        h, table = read_histories(path), pd.read_csv(path)
        failures = (table["event"] == "failure").groupby(table["system"]).sum()
        assert h.n_failures.tolist() == failures.tolist(), path.name
        assert Histories.from_frame(h.to_frame()) == h, path.name


def test_options_name_the_columns(read):
    renamed = LOG.replace("system,time", "unit,hours")
    assert read(renamed, system="unit", time="hours") == read(LOG)
    with pytest.raises(TypeError, match="Unknown option 'sep'"):
        read(LOG, sep=";")
