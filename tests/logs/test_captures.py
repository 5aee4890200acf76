"""Oscilloscope and SPICE exports of one pulse: 0, 20, 60, 10 and 0 A, 2 µs apart, across 10 mΩ."""

import pytest

from tests.logs.helpers import codes, suggested
from twin.errors import InputError

TIME_NS = [0, 2000, 4000, 6000, 8000]
AMPS = [0, 20, 60, 10, 0]


def rows(form):
    return "".join(
        form.format(n=n, t=f"{(n - 2) * 2e-6:.6e}", us=2 * n, V=amps / 100, mV=amps * 10, A=amps) + "\n"
        for n, amps in enumerate(AMPS)
    )


def beside(settings, text):
    return "".join(f"{left},,{row},\n" for left, row in zip(settings, text.splitlines(), strict=True))


IN_VOLTS = {
    "Tektronix TDS": beside(
        ["Record Length,5.0e+00", "Sample Interval,2.0e-06", "Source,CH1", "Vertical Units,V", ","],
        rows("{t},{V}"),
    ),
    "Tektronix MDO": "Model,MDO3014\nHorizontal Units,s\nHorizontal Scale,4e-06\nSample Interval,2e-06\n"
    "Record Length,5\nProbe Attenuation,10\nVertical Units,V\n,\nLabel,\nTIME,CH1\n" + rows("{t},{V}"),
    "LeCroy": "LECROYWR,1234,Waveform\nSegments,1,SegmentSize,5\nSegment,TrigTime,TimeSinceSegment1\n"
    "#1,02-Jan-2024 10:00:00,0\nTime,Ampl\n" + rows("{t},{V}"),
    "Rigol, with times": "X,CH1,\nSecond,Volt,\n" + rows("{t},{V},"),
    "Rigol, no times": "CH1V,t0 =-4.000000e-06, tInc = 2.000000e-06,\n" + rows("{V},,"),
    "Rigol, unit run on": "Time(s),CH1V\n" + rows("{t},{V}"),
    "Siglent": "Record Length,Analog:5\nSample Interval,2.0E-06\nVertical Units,CH1:V\nHorizontal Units,us\n"
    "Horizontal Scale,2\nSource,CH1\nSecond,Value\n" + rows("{t},{V}"),
    "Owon": "Channel\t  :,CH1\nPeriod \t  :,T=667.4us\nProbe attenuation\t  :,1X\n"
    "Time interval\t\t  :,2.00uS\n\nindex,CH1_Voltage(mV)\n" + rows("{n},{mV}"),
    "PicoScope": "Time;Channel A\n(us);(mV)\n\n" + rows("{us},00;{mV},00"),
    "WaveForms": "#Digilent WaveForms\n#Sample rate: 500000Hz\n\nTime (s),Channel 1 (V)\n" + rows("{t},{V}"),
    "Rohde & Schwarz": "in s,C1 in V\n" + rows("{t},{V}"),
    "Hantek": "#timebase=2000(ns)\n#sampling rate: 500kSa/s\nCH1(V)\n" + rows("{V}"),
    "Yokogawa": '"Model Name","DLM"\n"VUnit","V"\n"SampleRate",500000\n"HResolution",2.0E-06\n"HUnit","s"\n'
    + rows(",{V}"),
    "LabVIEW": "Y_Unit_Label\tVolts\nDelta_X\t2E-6\n***End_of_Header***\nX_Value\tUntitled\n"
    + rows("{t}\t{V}"),
    "LTspice, a node": "time\tV(shunt)\n" + rows("{t}\t{V}"),
}
IN_AMPERES = {
    "Tektronix, current probe": "Model,MSO54\nSample Interval,2e-06,2e-06\nVertical Units,V,A\n\n"
    "TIME,CH1,CH2\n" + rows("{t},48,{A}"),
    "Keysight": "x-axis,1,2\nsecond,Volt,Ampere\n" + rows("{t},48,{A}"),
    "Rigol": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Amp,-4e-06,2e-06\n" + rows("{n},48,{A},"),
    "LTspice": "time\tV(n001)\tI(Rsense)\n" + rows("{t}\t48\t{A}"),
    "LTspice, a pin": "time\tIx(u1:OUT)\n" + rows("{t}\t{A}"),
    "ngspice": "Transient Analysis\n-----\nIndex   time            v1#branch\n-----\n"
    + rows("{n}\t{t}\t{A}\t"),
    "ngspice, wrdata": " time  i(vsense)\n" + rows(" {t}  {A} "),
}


def check(log):
    assert log.time_ns.tolist() == TIME_NS
    assert log.values["current"].tolist() == pytest.approx(AMPS)


@pytest.mark.parametrize("maker", IN_VOLTS)
def test_volts_need_a_factor(read, maker):
    with pytest.raises(InputError, match="probe_V_per_A") as refusal:
        read(IN_VOLTS[maker])
    check(read(IN_VOLTS[maker], **suggested(refusal.value)))


@pytest.mark.parametrize("maker", IN_AMPERES)
def test_amperes_need_none(read, maker):
    check(read(IN_AMPERES[maker]))
    with pytest.raises(InputError, match="already a current"):
        read(IN_AMPERES[maker], shunt_ohm=0.01)


@pytest.mark.parametrize("maker", ["Tektronix MDO", "Rigol, with times", "Owon", "LTspice, a node"])
@pytest.mark.parametrize("units", [None, {"current": "A"}])
def test_naming_a_channel_does_not_make_its_volts_amperes(read, maker, units):
    with pytest.raises(InputError, match="in volts"):
        read(IN_VOLTS[maker], columns={"current": 2}, units=units)


def test_a_probe_is_given_by_its_factor_or_as_a_unit(read):
    check(read(IN_VOLTS["PicoScope"], probe_V_per_A=0.01))
    check(read(IN_VOLTS["Siglent"], columns={"current": 2}, units={"current": "100 A"}))
    check(read(rows("{t},{mV}"), columns={"time": 1, "current": 2}, units={"current": "mV"}, shunt_ohm=0.01))


def test_of_two_channels_the_user_names_one_and_the_other_has_no_say(read):
    text = "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t},{V},1{V}")
    with pytest.raises(InputError, match="which channel") as refusal:
        read(text, shunt_ohm=0.01)
    check(read(text, shunt_ohm=0.01, **suggested(refusal.value)))


def test_sample_numbers_are_no_seconds_even_when_named_as_the_time(read):
    check(read(IN_AMPERES["Rigol"], columns={"time": "X"}))


def test_a_channel_without_a_unit_is_not_taken_in_silence(read):
    assert codes(read(IN_VOLTS["LeCroy"], columns={"current": "Ampl"})) == ["log_channel_without_unit"]


def test_the_runs_of_a_stepped_simulation_are_not_one_log(read):
    runs = "".join(f"Step Information: R={n}  (Run: {n}/2)\n" + rows("{t}\t{A}") for n in (1, 2))
    with pytest.raises(InputError, match="split the log"):
        read("time\tI(R1)\n" + runs, bad_rows="skip")


def test_an_interval_that_is_no_whole_nanosecond_does_not_drift(read):
    assert read("Sample rate: 3 MHz\nCurrent (A)\n" + "1\n" * 3001).time_ns[-1] == pytest.approx(1e6, abs=1)
