"""What cannot be read for certain is refused, with the place and the advice."""

import pytest

from tests.logs.helpers import codes
from twin.errors import InputError
from twin.logs import sources, table
from twin.logs.log import read_log

HEAD = "time_s,current_A\n"


@pytest.mark.parametrize(
    "field", ["3.4e38", "65535", "inf", "NaN", "", "OL", "#N/A", "1.2.3", "5 V", "True", "1\0\0002"]
)
@pytest.mark.parametrize("row", [0, 1, 2])
def test_a_bad_reading_is_named_by_line_and_column(read, field, row):
    rows = [f"{n},{field if n == row else 1}\n" for n in range(3)]
    text = "A title\n\n" + HEAD + "".join(rows)
    with pytest.raises(InputError, match=rf"log.csv: line {row + 4}, column 2 \('current_A'\).*bad_rows"):
        read(text)
    log = read(text, bad_rows="skip")
    assert log.values["current"].tolist() == [1, 1]
    assert log.warnings[0].kind == ("log_bad_rows", f"log.csv: line {row + 4}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "0,1\n\n# note\n2,1\n1,1\n",
            r"line 6, column 1 \('time_s'\): time runs backwards, from '2' to '1'",
        ),
        ("time,current\n10:00:05,1\n10:00:04,1\n", "line 3, .* backwards"),
        (HEAD + "0,1\n#REF!,1\n2,1\n", "line 3, column 1"),
        (HEAD + "0,1\n1,1\nlater,1\n", "line 4, column 1"),
        (HEAD + "n/a,n/a\n1,1\n2,1\n", "line 2, column"),
        (HEAD + "0,1\n3.4e38,1\n", "line 3, column 1"),
        (HEAD + "0,1\n1,1,5\n2,1\n", "line 3, .*decimal comma"),
        (HEAD + "0,0,1,5\n1,0,1,5\n", "line 2, .*decimal comma"),
        ("time,current,voltage\n0,1,4\n1,4\n2,1,4\n", "line 3, .*missing"),
        ('time,note,current\n0,"a\nb",1\n1,,x\n', "line 4, column 3"),
        ('time,note,current\n0,a,1\n1,"b,1\n2,c,1\n', "line 3: a quotation mark"),
        (
            "time,current1,current2\n0,1,2\n1,1,2\n",
            r"line 1: 'current1' .* and 'current2' .*columns = \{ current",
        ),
        ("time,Current (A),Current (mA)\n0,1,2\n1,1,2\n", "equally likely"),
        ("time,current_a,current_b\n0,1,2\n1,1,2\n", "equally likely"),
        ("time,motor current,data\n0,1,2\n1,1,2\n", r"no column of current .*columns = \{ current"),
        ("time,current (C-rate)\n0,1\n1,1\n", "current"),
        ("time,current\ns,cA\n0,1\n1,1\n", r"units = \{ current"),
        ("time,current_A\ns,mA\n0,1\n1,1\n", r"units = \{ current"),
        ("0,1\n1,1\n", r"no header.*columns = \{ time = 1"),
        ("time,current\n10:00,1\n10:30,1\n", r"units = \{ time"),
        ("time,current\n45352.5,1\n45352.6,1\n", r"units = \{ time"),
        ("date,current\n01/02/2024,1\n02/03/2024,1\n", "date_order"),
        ("date,current\n2024-02-28 10:00,1\n2024-02-30 10:00,1\n", "line 3, column 1"),
        ("time\tcurrent\n0\t1,250\n1\t2,500\n", "decimal = "),
        (HEAD + "0,1\n", "two rows"),
        (HEAD, "no rows"),
        ("", "empty"),
        (bytes(range(256)) * 9, "neither text nor a workbook"),
        (b"PK\x03\x04 broken", "not a workbook"),
    ],
)
def test_refusal(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"current": "curent_A"}}, "columns.current: .*Did you mean 'current_A'"),
        ({"columns": {"current": 3}}, "columns.current: .*1 to 2"),
        ({"columns": {"current": 1, "time": 1}}, "two quantities"),
        ({"units": {"time": "weeks"}}, "units.time: .*min"),
        ({"encoding": "klingon"}, "encoding: "),
    ],
)
def test_a_wrong_setting_is_named(read, settings, message):
    with pytest.raises(InputError, match=message):
        read(HEAD + "0,1\n1,1\n", **settings)


def test_a_damaged_first_row_is_no_title(read):
    with pytest.raises(InputError, match="line 1, column 2"):
        read("0,x\n1,1\n2,1\n", columns={"time": 1, "current": 2})


def test_a_fault_deep_in_a_long_file(read):
    rows = [f"{n},1.5\n" for n in range(300_000)]
    rows[299_000] = "299000,err\n"
    with pytest.raises(InputError, match="line 299002, column 2"):
        read(HEAD + "".join(rows))


def test_a_line_cut_short_by_a_power_loss_is_left_out_aloud(read):
    log = read("time,current,voltage\n0,12,4\n1,12,4\n2,1")
    assert log.values["current"].tolist() == [12, 12]
    assert codes(log) == ["log_incomplete_last_line"]


def test_a_missing_cell_is_refused(read):
    with pytest.raises(InputError, match="numbered 1, 3"):
        read("time,cell1_V,cell3_V\n0,4,4\n1,4,4\n", need=["cells"])


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_ROWS", "limit is 2"), ("MAX_FILE_BYTES", "the limit for")]
)
def test_limits(read, monkeypatch, limit, message):
    monkeypatch.setattr(table if limit == "MAX_ROWS" else sources, limit, 2)
    with pytest.raises(InputError, match=message):
        read(HEAD + "0,1\n1,1\n2,1\n")


@pytest.mark.parametrize("name", ["absent.csv", ""])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match="path"):
        read_log(tmp_path / name)
