"""A known ride, held against a column that repeats some of it."""

import numpy as np
import pytest

from tests.logs.helpers import codes, csv, out_and_in_Ah, seconds, suggested
from twin.errors import InputError

TIME_UNITS = {"s": 1, "ms": 1e-3, "us": 1e-6, "min": 60, "h": 3600}
CURRENT_UNITS = {"A": 1, "mA": 1e-3, "10 mA": 1e-2}
# Each redundant column, and what it can bear out.
REDUNDANT = {
    "Date Time": {"time"},
    "Unix Time": {"time"},
    "Capacity (Ah)": {"time", "current"},
    "mAh used": {"time", "current", "sign"},
    "Remaining (mAh)": {"time", "current", "sign"},
    "Energy (Wh)": {"time", "current"},
    "Power (W)": {"current"},
    "SOC (%)": {"sign"},
    "Status": {"sign"},
}


def ride(random):
    """Legs of steady load, rest and regeneration on a pack of 40 mΩ cells, with noise."""
    interval_s, series = random.choice([0.25, 1, 3.7, 10]), random.choice([1, 5, 13])
    peak_A = random.uniform(2, 45)
    legs = random.choice([0, -0.3, 0.3, 0.6, 1], random.integers(8, 40), p=[0.15, 0.1, 0.25, 0.25, 0.25])
    current_A = np.repeat(np.r_[0, 1, legs, 0.6, 0] * peak_A, random.integers(4, 40, len(legs) + 4))
    current_A = (current_A * random.normal(1, 0.04, len(current_A))).round(2)
    time_s = np.arange(len(current_A)) * interval_s
    spent_Ah = np.r_[0, np.cumsum(current_A[:-1]) * interval_s] / 3600
    soc = 0.9 - spent_Ah / max(peak_A / 3, 1.5 * spent_Ah.max())
    voltage_V = series * (3.3 + 0.9 * soc - 0.04 * 6 * current_A / peak_A + random.normal(0, 0.002, len(soc)))
    return time_s, current_A, voltage_V, spent_Ah, soc


def written(seed):
    """The ride in random units, sign and layout. What its redundant column shows may go unsaid."""
    random = np.random.default_rng(seed)
    time_s, current_A, voltage_V, spent_Ah, soc = ride(random)
    redundant, sign = random.choice(list(REDUNDANT)), random.choice([1, -1])
    time_unit, current_unit = random.choice(list(TIME_UNITS)), random.choice(list(CURRENT_UNITS))
    unsaid = {fact for fact in sorted(REDUNDANT[redundant]) if random.random() < 0.7}
    spent_Wh = np.r_[0, np.cumsum((current_A * voltage_V)[:-1] * np.diff(time_s))] / 3600
    repeats = {
        "Date Time": np.datetime64("2024-02-29T23:58:00") + time_s.astype("m8[s]"),
        "Unix Time": (1.7e9 + time_s).round(1),
        "Capacity (Ah)": (sign * spent_Ah).round(4),
        "mAh used": (1000 * spent_Ah).round(),
        "Remaining (mAh)": (90_000 - 1000 * spent_Ah).round(),
        "Energy (Wh)": (sign * spent_Wh).round(3),
        "Power (W)": (sign * current_A * voltage_V).round(1),
        "SOC (%)": (100 * soc).round(1),
        "Status": np.select([current_A > 0, current_A < 0], ["Discharge", "Charge"], "Idle"),
    }
    columns = {
        "Elapsed" + f" ({time_unit})" * ("time" not in unsaid): (time_s / TIME_UNITS[time_unit]).round(9),
        "Current" + f" ({current_unit})" * ("current" not in unsaid): (
            sign * current_A / CURRENT_UNITS[current_unit]
        ).round(2),
        redundant: repeats[redundant],
    }
    if "sign" not in unsaid or random.random() < 0.5:
        columns["Voltage (V)"] = voltage_V.round(3)
    separator, decimal = random.choice([",.", ";,", "\t."])
    shuffled = {name: columns[name] for name in random.permutation(list(columns))}
    lines = csv(shuffled, separator).replace(".", decimal).splitlines(keepends=True)
    if random.random() < 0.3:
        lines.insert(len(lines) // 2, lines[0])
    title = random.choice(["", "Ride 7\n\n", f"Max Current{separator}Time Zone\n45{separator}1\n"])
    return title + "".join(lines), time_s, current_A


@pytest.mark.slow
def test_a_ride_is_read_right_or_refused_and_never_wrong(read):
    refused = 0
    for seed in range(300):
        text, time_s, current_A = written(seed)
        try:
            log = read(text)
        except InputError as error:
            assert "units = {" in str(error) or "discharge = " in str(error), seed
            refused += 1
        else:
            assert log.time_ns / 1e9 == pytest.approx(time_s, abs=1e-5), seed
            assert log.values["current"] == pytest.approx(current_A), seed
    assert refused <= 15


def steady(rows=30, **columns):
    return csv({name: make(np.arange(rows)) for name, make in columns.items()})


def test_two_readings_that_fit_a_counter_are_offered(read):
    text = steady(time=lambda n: 100 * n, current=lambda n: 36 + 0 * n, mAh=lambda n: n)
    with pytest.raises(InputError, match="more than one choice") as refusal:
        read(text)
    assert out_and_in_Ah(read(text, **suggested(refusal.value)))[0] == pytest.approx(0.029)


def test_a_counter_that_no_unit_explains_is_refused_until_the_units_are_given(read):
    text = steady(time_s=lambda n: 10 * n, current=lambda n: 36 + 0 * n, Ah=lambda n: 0.7 * n)
    with pytest.raises(InputError, match=r"'Ah' shows 7 times .*units = \{ current"):
        read(text)
    assert codes(read(text, units={"current": "A"})) == ["log_units_conflict"]


def test_a_counter_that_is_reset_or_skips_still_bears_out_the_units(read):
    text = steady(
        90, time=lambda n: n, current_A=lambda n: 6 + 0 * n, Ah=lambda n: n % 20 / 10 + 5 * (n > 50)
    )
    assert seconds(read(text)) == 89 * 60


def test_a_long_log_is_checked_on_an_excerpt(read):
    text = steady(30_000, time=lambda n: 10 * n, I_A=lambda n: 10 + n // 70 % 2 * 16, mAh=lambda n: n // 20)
    assert seconds(read(text)) == 299.99


@pytest.mark.parametrize(
    "columns",
    [
        {"time_s": lambda n: n, "current": lambda n: 900 + n},
        {"time": lambda n: 20_000 * n, "current_A": lambda n: 9 + 0 * n},  # 1,450 Ah
    ],
)
def test_an_implausible_assumption_is_warned_of(read, columns):
    assert codes(read(steady(**columns))) == ["log_implausible_units"]


@pytest.mark.parametrize(
    "columns",
    [
        {"time_s": lambda n: n, "current": lambda n: n // 5 % 2 * 9000, "V": lambda n: 4 - n // 5 % 2 / 5},
        {"time": lambda n: 20_000 * n, "current_A": lambda n: 9 + 0 * n, "SOC": lambda n: 90 - n},
        {"time": lambda n: n / 60, "current_A": lambda n: 9 + 0 * n, "SOC": lambda n: 90 - n},
    ],
)
def test_an_assumption_that_a_column_rules_out_is_refused(read, columns):
    with pytest.raises(InputError, match=r"as assumed.*units = "):
        read(steady(**columns))


def cycle(*legs, rows=20, ohm=0.03):
    """A 3 Ah cell through legs of that many amperes, with a row a minute."""
    current_A = np.repeat(legs, rows).astype(float)
    spent_Ah = np.r_[0, np.cumsum(current_A[:-1])] / 60
    return current_A, spent_Ah, (4.1 - spent_Ah / 4 - ohm * current_A).round(4)


def logged(current_A, **columns):
    return csv({"time_s": 60 * np.arange(len(current_A)), "Current (A)": current_A, **columns})


@pytest.mark.parametrize("legs", [(0, 3, 0, -2, 0), (3, -3, 3), (4, 2, -2, -2, 0), (0, -2, 0, 3, 0, -2, 0)])
@pytest.mark.parametrize("by", ["voltage", "net", "pair", "soc"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_current_without_a_sign_gets_one(read, legs, by, sign):
    current_A, spent_Ah, voltage_V = cycle(*legs)
    moves = np.diff(spent_Ah, prepend=0)
    columns = {
        "voltage": {"Voltage": voltage_V},
        "net": {"Voltage": voltage_V, "Ah": (sign * spent_Ah).round(4)},
        "pair": {
            "Charge (Ah)": np.cumsum(-moves * (moves < 0)),
            "Discharge (Ah)": np.cumsum(moves * (moves > 0)),
        },
        "soc": {"SOC": (70 - spent_Ah / 0.03).round()},
    }[by]
    log = read(logged(sign * np.abs(current_A), **columns))
    assert log.values["current"].tolist() == current_A.tolist()
    assert codes(log) == ["log_unsigned"]


def test_short_pulses_without_a_sign_get_one(read):
    current_A, _, voltage_V = cycle(0, 1, 0, -0.8, 0, 1, 0, -0.8, 0, rows=3, ohm=0.08)
    assert read(logged(np.abs(current_A), V=voltage_V)).values["current"].tolist() == current_A.tolist()


def test_a_count_that_is_reset_is_no_charge(read):
    current_A, spent_Ah, voltage_V = cycle(0, 3, 0, -2, 0)
    by_step_Ah = np.where(np.arange(100) < 40, spent_Ah, spent_Ah - spent_Ah[40]).round(4)
    log = read(logged(np.abs(current_A), V=voltage_V, Ah=by_step_Ah))
    assert log.values["current"].tolist() == current_A.tolist()


@pytest.mark.parametrize("legs", [(0, *(2, -2) * 9, 0), (3, 1, -1, -2.5, -0.5, 2) * 9])
def test_a_busy_load_without_a_sign_is_noticed(read, legs):
    current_A = np.repeat(legs, 5)
    text = csv({"time_s": np.arange(len(current_A)), "I": np.abs(current_A), "V": 3.7 - current_A / 25})
    assert codes(read(text)) == ["log_may_be_unsigned"]


def test_a_cold_cell_that_warms_under_load_is_not_charging(read):
    current_A, _, voltage_V = cycle(0, 3, 0, 3, 0, ohm=0.1)
    voltage_V[20:40] += np.linspace(-0.5, 0.1, 20)
    assert read(logged(current_A, V=voltage_V.round(4))).values["current"].min() == 0


def test_steps_against_the_trend_are_refused_until_the_sign_is_given(read):
    current_A, _, voltage_V = cycle(0, 3, 0, -2, 0, ohm=-0.01)
    with pytest.raises(
        InputError, match=r"negative by the voltage's steps, and positive by its trend"
    ) as refusal:
        read(logged(current_A, V=voltage_V))
    log = read(logged(current_A, V=voltage_V), **suggested(refusal.value))
    assert log.values["current"].tolist() == current_A.tolist()
    assert log.warnings == ()


def test_a_key_that_the_log_contradicts_holds_with_a_warning(read):
    current_A, _, voltage_V = cycle(0, 3, 0, -2, 0)
    assert codes(read(logged(current_A, V=voltage_V), discharge="negative")) == ["log_sign_contradicted"]
    assert codes(read(logged(np.abs(current_A), V=voltage_V), discharge="positive")) == [
        "log_sign_contradicted"
    ]
