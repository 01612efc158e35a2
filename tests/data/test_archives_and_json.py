"""Compressed files and JSON records."""

import bz2
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile
from pathlib import Path

import pytest

from reliafit import read_histories
from reliafit.data._files import open_table, sheet_names
from reliafit.exceptions import DataError

CASES = Path(__file__).parent / "cases"
LOG = b"system,time,cause\n007,1.234,1.10\n7,2,1.1\n"
ROWS = ['{"system": "007", "time": 1.234, "cause": 1.10}', '{"time": 2, "system": 7, "cause": 1.1}']
ARRAY = f"[{', '.join(ROWS)}]"


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a/log.csv": data})]


@pytest.fixture
def write(tmp_path):
    def write(content):
        (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "log"

    return write


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
@pytest.mark.parametrize(
    "content",
    [
        LOG,
        ARRAY.encode(),
        b"```csv\n" + LOG + b"```\n",
        f"// exported today\n{ARRAY}".encode(),
        ARRAY.encode("utf-16"),
        "\r\n".join(ROWS).encode("utf-8-sig"),
        f'{{"tags": ["x"], "result": {{"rows": {ARRAY}}}}}'.encode(),
    ],
)
def test_the_same_log_packed_differently(write, pack, content):
    h = read_histories(write(pack(content)))
    assert (h.ids.tolist(), h.end.tolist()) == (["007", "7"], [1.234, 2])
    assert h.causes == ("1.1", "1.10")


@pytest.mark.parametrize("pack", PACKERS)
def test_a_compressed_workbook(write, pack):
    path = write(pack((CASES / "other_sheet_far.xlsx").read_bytes()))
    assert sheet_names(path) == ["Sheet", "Solver"]
    assert read_histories(path, sheet="Sheet").end.tolist() == [9]


def test_the_table_is_chosen_among_several(write):
    clutter = {"__MACOSX/._a.csv": b"\0", ".DS_Store": b"\0", "README.txt": b"Hello", "d/": b""}
    assert len(read_histories(write(zipped({"a.csv": LOG, **clutter})))) == 2
    for content in (
        zipped({"a.csv": LOG, "b.csv": b"time\n4\n"}),
        (f'{{"a": {ARRAY}, "b": [{{"time": 4}}]}}'),
    ):
        with pytest.raises(DataError, match=r"'a.*', 'b.*'\. Choose with sheet="):
            read_histories(write(content))
        assert read_histories(write(content), sheet="b").end.tolist() == [4]


def test_nested_and_absent_values(write):
    records = [
        {"asset": {"id": "A"}, "ok": True, "x": None},
        {"asset": {"id": "B"}, "x": ["\ud83d"]},
    ]
    assert open_table(write(json.dumps(records)), {}).frame.fillna("").to_dict("list") == {
        "asset.id": ["A", "B"],
        "ok": ["true", ""],
        "x": ["", '["\ufffd"]'],
    }
    assert read_histories(CASES / "log.json").events.time.tolist() == [4.5, 9]


def encrypted():
    data = bytearray(zipped({"log.csv": LOG}))
    data[data.index(b"PK\x01\x02") + 8] |= 1
    return bytes(data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((pack(LOG)[:-12], "not a readable") for pack in PACKERS),
        (encrypted(), "encrypted"),
        (zipped({}), "holds no table"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(LOG)))), "within archives"),
        ("[" * 200_000, "nested too deeply"),
        (ARRAY[:-9], "line 1: this is not valid JSON"),
        ("[]", "no rows"),
        ('[{"time": 1}, 5]', "record 2: this is not an object"),
        ('[{"time": 1}, {}, {"time": -1}]', "record 3.*negative"),
        ('[{"time": 1, "time": 2}]', "'time' twice"),
        ('{"time": [1, 2]}', "no records under 'time'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "packed",
)
def test_what_cannot_be_read_is_refused(write, content, message):
    with pytest.raises(DataError, match=f"log.*{message}"):
        read_histories(write(content))


@pytest.mark.parametrize("limit", ["max_bytes", "max_unpacked", "max_rows"])
def test_an_archive_is_refused_before_it_is_held(write, limit):
    path = write(gzip.compress(b"1\n" * 2**19) * 200)
    tracemalloc.start()
    with pytest.raises(DataError, match=f"{limit}="):
        open_table(path, {}, **{limit: 50_000_000})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


def test_json_is_limited_by_the_memory_it_would_take(write):
    sparse = json.dumps([{f"key {k}": 1} for k in range(1000)])
    for content in "[" + "{}," * 50_000 + "{}]", sparse:
        with pytest.raises(DataError, match="max_unpacked="):
            open_table(write(content), {}, max_unpacked=2_000_000)
    with pytest.raises(DataError, match="max_rows="):
        open_table(write(ARRAY), {}, max_rows=1)


def test_every_reference_log_opens(reference_data):
    for path in (reference_data / "logs").iterdir():
        for sheet in sheet_names(path) or [None]:
            assert len(open_table(path, {}, sheet=sheet).frame) >= 100
