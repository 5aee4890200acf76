"""One short log, as makers and people write it: 0 A, then 1.5 A of discharge, then 2.25 A of charge."""

import datetime
import zipfile
from types import SimpleNamespace

import openpyxl
import pytest
import python_calamine

from twin.errors import InputError
from twin.logs.log import read_log
from twin.scenario.reader import ReaderSettings

TIME_NS = [0, 1_500_000_000, 3_000_000_000]
CURRENT_A = [0, 1.5, -2.25]
ROWS = "0,0\n1.5,1.5\n3,-2.25\n"
PLAIN = "time_s,current_A\n" + ROWS

SAVED = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "gbk": ("时间(秒),电流（安）\n" + ROWS).encode("gbk"),
    "gbk bare": ("时间,电流\n" + ROWS).encode("gbk"),
    "cp1252": "Zeit [µs];Stromstärke [A]\n0;0\n1500000;1,5\n3000000;-2,25".encode("cp1252"),
    "cp1251": ("Время (с),Ток (А)\n" + ROWS).encode("cp1251"),
    "old mac": PLAIN.replace("\n", "\r"),
    "upper case": "TIME_MS,CURRENT_MA\n0,0\n1500,1500\n3000,-2250\n",
    "spaces": "  Time (s)   Current (A)\n  0.0    0\n  1.5    1.5\n  3.0   -2.25  \n",
    "spaces, decimal commas": "time current\n0,0 0,0\n1,5 1,5\n3,0 -2,25\n",
    "spaces, commented": "# time current\n0 0\n1.5 1.5\n3 -2.25\n",
    "space after comma": "time, current\n0, 0\n1.5, 1.5\n3, -2.25\n",
    "tabs and spaces": "time\tcurrent\n0 \t 0\n1.5 \t 1.5\n3 \t -2.25\n",
    "quoted decimal commas": '"time","current"\n"0","0"\n"1,5","1,5"\n"3","-2,25"\n',
    "unit after comma": "Time, ms;Current, mA\n0;0\n1500;1500\n3000;-2250\n",
    "unit after separator": "Time, ms, Current, mA\n0,0\n1500,1500\n3000,-2250\n",
    "units row": "Time,Current\n[ms],[mA]\n0,0\n1500,1500\n3000,-2250\n",
    "commented units row": "Time,Current\n# ms,mA\n0,0\n1500,1500\n3000,-2250\n",
    "worded units row": "Time,Current\nmillis,milliamps\n0,0\n1500,1500\n3000,-2250\n",
    "only units": "Bench test, pack 3\nms,mA\n0,0\n1500,1500\n3000,-2250\n",
    "unit inside the name": "time_ms_rel,Current (mA) CH1\n0,0\n1500,1500\n3000,-2250\n",
    "unit run on": "time,shuntCurrentmA,current_gear\n0,0,1\n1.5,1500,1\n3,-2250,1\n",
    "state first": "Started,Monday,x\nState,Time,Amps\nD,0,0\nD,1.5,1.5\nEnd,3,-2.25\n",
    "look-alikes": "Tmin,Time,Current Speed (km/h),I_bat\n1,0,1,0\n2,1.5,1,1.5\n3,3,1,-2.25\n",
    "spaces and dates": "Stamp Current\n2024-01-02 10:00:00 0\n2024-01-02 10:00:01.5 1.5\n"
    "2024-01-02 10:00:03 -2.25\n",
    "multiplier": "time,Current (10mA)\n0,0\n1.5,150\n3,-225\n",
    "units in cells": "time,current\n0 s,0 A\n1.5 s,1500 mA\n3 s,−2.25A\n",
    "thousands": 'time_ms,current_A\n0,0\n"1,500",1.5\n"3,000",-2.25\n',
    "titles": "Ride 7\nPoints,Interval\n3,1.5\nCurrent,10 A\n\n" + PLAIN,
    "blanks and comments": "time,current,\n\n0,0,\n,,\n# lap 2, wet\n1.5,1.5,\n  \n3,-2.25,\n\n,,\n",
    "trailing separator on rows": "time;current\n0;0;\n1,5;1,5;\n3;-2,25;\n",
    "notes": 'time,note,current\n0,"a, b\nc",0\n1.5,,1.5\n3,"""x""",-2.25\n',
    "notes left off": 'time,current,note\n0,0\n1.5,1.5,26" wheel\n3,-2.25\n',
    "footer": PLAIN + "Total,-0.75\nEnd of file\n",
    "row numbers": "#,time,current\n1,0,0\n2,1.5,1.5\n3,3,-2.25\n",
    "padded with NUL": PLAIN + "\0" * 100,
    "same time twice": "time,current\n0,0\n1.5,9\n1.5,1.5\n3,-2.25\n",
}
MAKERS = {
    "Biologic": "EC-Lab ASCII FILE\nNb header lines : 5\nIs\t0,000\t1,500\n\n"
    "mode\tox/red\tNs\ttime/s\tcontrol/mA\tEwe/V\tI Range\t<I>/mA\t(Q-Qo)/mA.h\t\n"
    "3\t0\t0\t0,0E+000\t0\t3,70E+000\t41\t0,0E+000\t0\n"
    "1\t0\t1\t1,5E+000\t-1500\t3,65E+000\t41\t-1,5E+003\t0\n"
    "1\t1\t2\t3,0E+000\t2250\t3,78E+000\t41\t2,25E+003\t0\n",
    "BaSyTec": "~Resultfile from Basytec Battery Test System\n~\n~Start of Test: 01.02.2024 10:00:00\n"
    "~Time[s] DataSet t-Step[s] t-Set[s] Line Command U[V] I[A] Ah[Ah] T1[°C] State\n"
    "0 1 0 0 2 Pause 3.7 0 0 25 3\n1.5 2 0 1.5 3 Discharge 3.6 -1.5 0 25 0\n"
    "3 3 0 3 4 Charge 3.8 2.25 0 25 0\n",
    "Digatron": "Measurement ID,549\nStart Time,10/25/2018 3:17:25 AM\nNominal Current, 3\n\n"
    "Time Stamp,Step,Status,Prog Time,Step Time,Cycle,Voltage,Current,Temperature,\n,,,,,,[V],[A],[C],\n"
    "10/25/2018 3:17:25 AM,1,PAU,06:00:00.000,00:00:00.000,0,3.7,0,24,\n"
    "10/25/2018 3:17:26 AM,2,DCH,06:00:01.500,00:00:00.000,0,3.6,-1.5,24,\n"
    "10/25/2018 3:17:28 AM,3,CHA,06:00:03.000,00:00:00.000,0,3.8,2.25,24,\n",
    "Maccor, no sign": "Rec#\tTestTime\tStepTime\tAmps\tVolts\tMD\n"
    "1\t  0d 23:59:59.00\t  0d 00:00:00.00\t0\t3.7\tR\n"
    "2\t  1d 00:00:00.50\t  0d 00:00:00.00\t1.5\t3.6\tD\n"
    "3\t  1d 00:00:02.00\t  0d 00:00:00.00\t2.25\t3.8\tC\n",
    "Neware, Chinese": "序号,工步类型,时间,总时间,电流(mA),电压(V)\n1,搁置,0:00:00.000,0:00:00.000,0,3.7\n"
    "2,恒流放电,0:00:00.000,0:00:01.500,-1500,3.6\n3,恒流充电,0:00:00.000,0:00:03.000,2250,3.8\n",
    "Neware, step time": "Status,Cur(mA),Relative Time(h:min:s.ms),Absolute Time\n"
    "Rest,0,0:00:09.000,2024-01-02 10:00:00.0\nCC_DChg,-1500,0:00:00.000,2024-01-02 10:00:01.5\n"
    "CCCV_Chg,2250,0:00:00.000,2024-01-02 10:00:03.0\n",
    "Arbin": "Date_Time,Test_Time(s),Step_Time(s),Current(A),Voltage(V),Charge_Capacity(Ah)\n"
    "1/2/2024 10:00,10,0,0,3.7,0\n1/2/2024 10:00,11.5,0,-1.5,3.6,0\n1/2/2024 10:00,13,0,2.25,3.8,0\n",
    "Novonix": "[Summary]\nMass (g): 1\n[Data]\n"
    "Date and Time,Run Time (h),Step Time (h),Current (A),Potential (V)\n"
    "2024-01-02 10:00:00,0,0,0,3.7\n2024-01-02 10:00:01,4.16666666667e-4,0,-1.5,3.6\n"
    "2024-01-02 10:00:03,8.33333333333e-4,0,2.25,3.8\n",
    "oscilloscope": "Model,MSO\nSample Interval,1.5\nRecord Length,3\n\nx-axis,1,2\nsecond,Volt,Ampere\n"
    "-1.5E+00,+3.7E+00,+0.0E+00\n+0.0E+00,+3.6E+00,+1.5E+00\n+1.5E+00,+3.8E+00,-2.25E+00\n",
    "BMS app": "Date,Time,Total Voltage,Current,Max Current,SOC,Discharge MOS\n"
    "31/12/2023,23:59:59.0,52.0V,0.0A,9A,80%,ON\n01/01/2024,00:00:00.5,51.8V,-1.5A,9A,80%,ON\n"
    "01/01/2024,00:00:02.0,52.3V,2.25A,9A,80%,ON\n",
    "motor controller": "millis,motorCurrent,batteryCurrent,phaseCurrent\n"
    "100,0,0,0\n1600,9,1.5,9\n3100,-8,-2.25,-8\n",
    "pandas": ",timestamp,current_a\n0,2024-03-31 01:59:59+01:00,0\n"
    "1,2024-03-31 03:00:00.500+02:00,1.5\n"
    "2,2024-03-31 03:00:02+02:00,-2.25\n",
}


@pytest.mark.parametrize("name", [*SAVED, *MAKERS])
def test_the_same_log_however_it_is_written(read, name):
    log = read((SAVED | MAKERS)[name])
    assert log.time_ns.tolist() == TIME_NS
    assert log.values["current"].tolist() == pytest.approx(CURRENT_A, abs=1e-12)


def test_the_note_says_what_was_read(read):
    assert read(SAVED["upper case"]).note == (
        "log.csv: 3 rows over 3 s; time 'TIME_MS' (ms); current 'CURRENT_MA' (mA); "
        "discharge positive (assumed); peak 2.25 A"
    )


def test_columns_by_number_without_a_header(read):
    log = read("7,0,0\n7,1500,1.5\n7,-2250,3\n", columns={"time": 3, "current": 2}, units={"current": "mA"})
    assert (log.time_ns.tolist(), log.values["current"].tolist()) == (TIME_NS, CURRENT_A)


def test_columns_by_name_keep_their_units(read):
    log = read(
        "tick_ms,Shunt [mA]\n0,0\n1500,1500\n3000,-2250\n", columns={"time": "TICK_MS", "current": "shunt"}
    )
    assert (log.time_ns.tolist(), log.values["current"].tolist()) == (TIME_NS, CURRENT_A)


def test_a_cycle_analyst_log_has_no_time(read):
    text = "Ah\tV\tA\tS\tD\tFlgs\n0\t52\t0\t0\t0\t1\n0\t51.8\t1.5\t9\t0\t1W\n0\t52.3\t-2.25\t9\t0\t1\n"
    with pytest.raises(InputError, match="sample_interval_s"):
        read(text)
    log = read(text, sample_interval_s=1.5)
    assert (log.time_ns.tolist(), log.values["current"].tolist()) == (TIME_NS, CURRENT_A)


def test_cells_are_ordered_by_number_and_converted(read):
    names = [f"Cell {n} (mV)" for n in range(12, 0, -1)]
    row = ",".join(str(4238 + n) for n in range(12, 0, -1))
    text = (
        f"time,current,cell1_degC,NTC (°F),{','.join(names)},port\n0,0,3,77,{row}, Load\n1,0,3,212,{row},\n"
    )
    log = read(text, need=("current", "cells"), want=("ntc", "port", "ambient"))
    assert log.values["cells"][0].tolist() == [(4238 + n) / 1000 for n in range(1, 13)]
    assert log.values["ntc"] == pytest.approx([25, 100])
    assert log.values["port"].tolist() == ["load", ""]
    assert "ambient" not in log.values


@pytest.mark.parametrize(
    ("heading", "quantity", "written", "expected"),
    [
        ("Temperature [K]", "temperature", 298.15, 25),
        ("temp_F", "temperature", 50, 10),
        ("环境温度(℃)", "ambient", 5, 5),
        ("Power (kW)", "power", 1.5, 1500),
        ("speed_kmh", "speed", 36, 10),
        ("Speed (mph)", "speed", 10, 4.4704),
        ("Speed [m/s]", "speed", 10, 10),
        ("Grade (%)", "grade", 5, 0.05),
        ("slope_deg", "grade", 30, 3**-0.5),
    ],
)
def test_units(read, heading, quantity, written, expected):
    log = read(f"time,{heading}\n0,{written}\n1,{written}\n", need=[quantity])
    assert log.values[quantity][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "start", [datetime.datetime(2024, 2, 29, 23, 59, 59), datetime.timedelta(hours=23, seconds=3599), 0.125]
)
def test_a_workbook(tmp_path, start):
    book = openpyxl.Workbook()
    book.active.append(["Operator", "A"])
    sheet = book.create_sheet("Channel 1")
    sheet.append(["A title"])
    sheet.append([None, "Time", "Current"])
    for time_s, current_A in zip((0, 1.5, 3), (0, "1,5", -2.25), strict=True):
        sheet.append(
            [None, start + (time_s if start == 0.125 else datetime.timedelta(seconds=time_s)), current_A]
        )
    book.save(tmp_path / "log.xlsx")
    log = read_log(tmp_path / "log.xlsx")
    assert (log.time_ns.tolist(), log.values["current"].tolist()) == (TIME_NS, CURRENT_A)

    book.copy_worksheet(sheet)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match='sheet = "Channel 1"'):
        read_log(tmp_path / "log.xlsx")
    assert read_log(tmp_path / "log.xlsx", ReaderSettings(sheet=3)).time_ns.tolist() == TIME_NS


def workbook(path, strays):
    book = openpyxl.Workbook()
    book.active.title = "Log"
    for row in [("Time", "Current"), *zip((0, 1.5, 3), CURRENT_A, strict=True)]:
        book.active.append(row)
    book.create_sheet("Notes")["A1"] = "Operator"
    book.create_sheet("Empty")
    for sheet, place in strays:
        book[sheet][place] = "x"
    book.save(path)
    return path


@pytest.mark.parametrize("sheet", ["Notes", "Log"])
@pytest.mark.parametrize("place", ["AZ1048576", "XFD1048576", "XFD100"])
def test_a_stray_cell_does_not_cost_the_area_before_it(tmp_path, monkeypatch, sheet, place):
    """Calamine would take 32 bytes for every place up to it, so it is given a smaller sheet."""
    opened = python_calamine.CalamineWorkbook.from_filelike

    def checked(file):
        for own in openpyxl.load_workbook(file):
            assert own.max_row * own.max_column < 10_000
        file.seek(0)
        return opened(file)

    monkeypatch.setattr(python_calamine, "CalamineWorkbook", SimpleNamespace(from_filelike=checked))
    path = workbook(tmp_path / "log.xlsx", [(sheet, place)])
    if sheet == "Log":
        with pytest.raises(InputError, match=f"line {place.lstrip('ADFXZ')}, .*is empty"):
            read_log(path)
    log = read_log(path, ReaderSettings(bad_rows="skip" if sheet == "Log" else None))
    assert (log.time_ns.tolist(), log.values["current"].tolist()) == (TIME_NS, CURRENT_A)


def test_a_workbook_with_cells_all_over_a_sheet_is_refused(tmp_path):
    strays = [("Notes", f"{openpyxl.utils.get_column_letter(30 * n)}{30 * n}") for n in range(1, 540)]
    with pytest.raises(InputError, match="scattered"):
        read_log(workbook(tmp_path / "log.xlsx", strays))


def test_a_stray_cell_in_an_ods_sheet_is_moved_in_and_repeated_samples_are_not(tmp_path):
    def row(*cells, times=1):
        return f'<table:table-row table:number-rows-repeated="{times}">{"".join(cells)}</table:table-row>'

    word = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    gap = '<table:table-cell table:number-columns-repeated="16000"/>'
    log = row(word("Current")) + row(
        '<table:table-cell office:value-type="float" office:value="2"/>', times=500
    )
    notes = row(word("Operator")) + row(gap, times=1_000_000) + row(gap, word("x"))
    with zipfile.ZipFile(tmp_path / "log.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        tables = (f'<table:table table:name="{n}">{t}</table:table>' for n, t in (("A", log), ("B", notes)))
        book.writestr("content.xml", f"<office:spreadsheet>{''.join(tables)}</office:spreadsheet>")
    read = read_log(tmp_path / "log.ods", ReaderSettings(sheet="A", sample_interval_s=1))
    assert read.values["current"].tolist() == [2] * 500
