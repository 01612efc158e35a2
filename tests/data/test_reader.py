"""Reading files, the shipped and the reference ones included."""

import io

import numpy as np
import pandas as pd
import pytest

from reliafit.data import Histories, read_histories
from reliafit.datasets import load_cgd, load_valve_seats
from reliafit.exceptions import DataError, DataWarning

HEADER = "system,time,event\n"
LOG = "system,time,event,load\nä,1.5,failure,2\nä,4,end,2\nb,3,end,5\n"


@pytest.fixture
def read(tmp_path, parser):
    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_histories(path, **options)

    return read


def test_labels_stay_text(read):
    h = read("system,time,cause\n7,1,1.10\n007,2,1.1\nNA,3,NA\n")
    assert h.ids.tolist() == ["007", "7", "NA"]
    assert h.causes == ("1.1", "1.10", "NA")


@pytest.mark.parametrize("twin", ["pümp a", "Pümp\u00a0A", "Pümp  A", "Pu\u0308mp A"])
def test_labels_that_look_alike_warn(read, twin):
    with pytest.warns(DataWarning, match="'system', .*kept apart"):
        assert len(read(f"system,time\nPümp A,1\n{twin},2\n")) == 2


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
        LOG.encode("utf-16-le"),
        LOG.encode("cp1252"),
        *(LOG.replace(",", sep) for sep in ";\t|"),
        LOG.replace(",", ";").replace(".", ","),
        LOG.replace("1.5", '"1,5"'),
        "sep=;\n" + LOG.replace(",", ";"),
        "Pump log\nExported 2024-01-05, by hand\n\n" + LOG,
        LOG.replace("system,time,event", "Unit ID,Age (hours),Status"),
        LOG.replace("system,time", "Asset,Mileage"),
        *(LOG.replace("failure", word) for word in ("Failure", "F", "repair", "CM")),
        *(LOG.replace("end", word) for word in ("END", "censored", "Suspended", "S")),
        LOG.replace("failure", "1").replace("end", "0").replace("event", "status"),
        LOG.replace("failure", "0").replace("end", "1").replace("event", "censored"),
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


def test_code_pages(read):
    russian = LOG.replace("ä", "Двигатель пятый")
    with pytest.warns(DataWarning, match="taken for cp1251.*encoding="):
        assert read(russian.encode("cp1251")) == read(russian)
    with pytest.raises(DataError, match="line 5: the text is not valid utf-8"):
        read(russian.encode() + b"\xe4,1,end,2\n")
    czech = LOG.replace("ä", "č")
    assert read(czech.encode("cp1250"), encoding="cp1250") == read(czech)


@pytest.mark.parametrize(
    ("cells", "options", "times"),
    [
        (["850", "1,200"], {}, [850, 1200]),
        (["1,234.5", "2,000"], {}, [1234.5, 2000]),
        (["1.234,5", "2.000"], {}, [1234.5, 2000]),
        (["1 234,5", "2\u00a0000"], {}, [1234.5, 2000]),
        (["1'234.5", "1e4"], {}, [1234.5, 10_000]),
        (["1,234", "2,345"], {"decimal": ","}, [1.234, 2.345]),
        (["1,234", "2,345"], {"decimal": "."}, [1234, 2345]),
    ],
)
def test_local_numbers(read, cells, options, times):
    log = "system;time\n" + "".join(f"a;{cell}\n" for cell in cells)
    assert read(log, **options).events.time.tolist() == times


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "parquet"])
def test_workbooks_and_parquet(read, tmp_path, suffix):
    table, path = pd.read_csv(io.StringIO(LOG)), tmp_path / f"log.{suffix}"
    if suffix == "parquet":
        table.to_parquet(path)
    else:
        table.to_excel(path, index=False, startrow=2, startcol=1)
    assert read_histories(path) == read(LOG)
    with pytest.raises(DataError, match="max_rows="):
        read_histories(path, max_rows=2)


def test_two_sheets_need_a_choice(read, tmp_path):
    table, path = pd.read_csv(io.StringIO(LOG)), tmp_path / "log.xlsx"
    with pd.ExcelWriter(path) as book:
        table.to_excel(book, sheet_name="north", index=False)
        table[2:].to_excel(book, sheet_name="south", index=False)
    with pytest.raises(DataError, match=r"'north', 'south'.*sheet="):
        read_histories(path)
    assert read_histories(path, sheet="south").ids.tolist() == ["b"]
    with pytest.raises(DataError, match="max_unpacked="):
        read_histories(path, max_unpacked=1000)


def test_columns_that_may_be_absent_counts_and_gaps(read):
    assert read("time\n1,5\n2,5\n") == Histories.from_times([1.5, 2.5])
    assert read("time,count\n1,2\n3,1\n") == Histories.from_times([1, 1, 3])
    expected = read("system,time\na,5\na,7\nb,1\n")
    for name, options in ("TBF", {}), ("Time between failures", {}), ("time", {"gaps": True}):
        assert read(f"system,{name}\na,5\nb,1\na,2\n", **options) == expected


@pytest.mark.parametrize("limit", [{"max_rows": 2}, {"max_bytes": 20}, {"max_count": 5}], ids=str)
def test_a_limit_names_the_option_that_raises_it(read, limit):
    with pytest.raises(DataError, match=next(iter(limit))):
        read("time,count\n1,2\n2,2\n3,9\n4,1\n", **limit)


def test_the_reading_is_told(read):
    (told,) = read("Unit;TBF;Status\na;1,5;F\n").reading
    for part in ("semicolons", "decimal commas", "gaps", "'F' is failure", "system = 'Unit'"):
        assert part in told


def test_a_csv_gives_back_the_same_labels_and_values(tmp_path):
    labels = ["007", "7", "NA", "=1+1", "'=1", 'a,"b"\nc', "<script>", "é"]
    log = {"system": labels * 2, "time": np.arange(1, 17) / 7, "event": ["failure", "pm"] * 8}
    log |= {"cause": labels * 2, "kind": labels * 2, "cost": np.arange(16) / 3, "site": labels * 2}
    h = Histories.from_frame(log).with_covariates({"time": [0, 1 / 3], "heat": [0.1, 1e-300]})
    h.to_csv(tmp_path / "log.csv", sensors=tmp_path / "heat.csv")
    assert read_histories(tmp_path / "log.csv", sensors=tmp_path / "heat.csv") == h
    assert not pd.read_csv(tmp_path / "log.csv")["system"].str.startswith("=").any()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (b"PK\x03\x04", "workbook"),
        (b"\x1f\x8b\x08", "Unpack"),
        (bytes(range(256)), "not a text file"),
        (HEADER + "1,2,end,9\n", "line 2: there are 4 cells"),
        ("system,time,time\n1,2,3\n", "Several columns"),
        ("system,when\n1,2\n", "no column 'time'"),
        ("Asset,Unit ID,time\n1,2,3\n", "'Asset', 'Unit ID' could each be.*system="),
        ("system,Mileage,Age\n1,2,3\n", "could each be.*time="),
        ("system;time\n1;1,234\n", "decimals or thousands.*decimal="),
        (HEADER + "1,5 h,end\n", "line 2, system '1': '5 h' in column 'time'"),
        (HEADER + "1,5,overhaul\n", "line 2, system '1': .*'overhaul'.*event_map="),
        (HEADER + "1,1,0\n1,2,0\n1,3,1\n", "system '1': .*inverted"),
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
    with pytest.raises(TypeError, match="Unknown option 'seperator'"):
        read(LOG, seperator=";")
