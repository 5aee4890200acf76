import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from twin.result.store.files import write_csv, write_json


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_every_float_reads_back_bit_for_bit(tmp_path):
    values = np.random.default_rng(0).integers(0, 2**64, 5000, np.uint64).view(float)
    values = np.append(values[np.isfinite(values)], [0.1, 1e-9, 7_776_000.000000001, np.inf, -np.inf])
    write_csv(pd.DataFrame({"x": values, "n": np.arange(len(values))}), tmp_path / "t.csv")
    assert rows(tmp_path / "t.csv")[1:][7][1] == "7"
    assert [float(row[0]) for row in rows(tmp_path / "t.csv")[1:]] == values.tolist()


@pytest.mark.parametrize("other", [1.5, "text"])
def test_missing_values_are_empty(tmp_path, other):
    write_csv(pd.DataFrame({"a": [np.nan, -2.0], "b": other}), tmp_path / "t.csv")
    assert rows(tmp_path / "t.csv") == [["a", "b"], ["", str(other)], ["-2.0", str(other)]]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "  =1", "\t=1", "\r=1", "＝1"])
@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_text_is_never_a_formula(tmp_path, text, kind):
    table = pd.DataFrame({text: pd.Series([text], dtype=kind), "n": -1})
    write_csv(table, tmp_path / "t.csv")
    assert rows(tmp_path / "t.csv") == [[f"'{text}", "n"], [f"'{text}", "-1"]]
    assert table.iloc[0, 0] == text


def test_other_text_is_unchanged_and_marked_as_utf8(tmp_path):
    texts = ["电池", 'a "b", c', "two\nlines", "one\rline", "NaN"]
    write_csv(pd.DataFrame({"name": texts}), tmp_path / "t.csv")
    assert [row[0] for row in rows(tmp_path / "t.csv")[1:]] == texts
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_json_is_strict_and_ascii(tmp_path):
    data = {"a": (np.float32(0.5), np.nan, -np.inf), "b": np.arange(2), "电": Path("x"), "c": np.True_}
    write_json(data, tmp_path / "s.json")
    read = json.loads((tmp_path / "s.json").read_text("ascii"))
    assert read == {"a": [0.5, None, None], "b": [0, 1], "电": "x", "c": True}
