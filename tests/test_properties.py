"""What must hold in any scenario."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import twin

# From the datasheets: series, ports, over-current 1 in volts and its delay in seconds at 0.1 µF.
PARTS = {
    "DH03AE": (3, ["common", "split_negative"], 0.1, 1.0),
    "HTL6035AAC": (5, ["common", "split_negative", "split_positive"], 0.05, 1.0),
    "HTL60413AAA": (13, ["common", "split_negative"], 0.1, 1.0),
}
SENSE_OHM, INTERVAL_S = 0.01, 0.02


@st.composite
def scenarios(draw):
    part = draw(st.sampled_from(list(PARTS)))
    series, ports, *_ = PARTS[part]
    action = st.one_of(
        st.fixed_dictionaries({"current_A": st.floats(-8, 45)}),
        st.fixed_dictionaries(
            {
                "current_A": st.floats(0, 20),
                "capacitance_uF": st.floats(10, 5000),
                "wiring_uH": st.floats(0, 5),
            }
        ),
        st.fixed_dictionaries({"power_W": st.floats(-20 * series, 80 * series)}),
        st.fixed_dictionaries({"resistance_ohm": st.floats(0.01, 100)}),
        st.builds(
            lambda a, v: {"charger": {"current_A": a, "voltage_V": v * series}},
            st.floats(0.1, 6),
            st.floats(3.5, 4.5),
        ),
        st.just({"rest": True}),
    )
    timing = st.fixed_dictionaries(
        {"duration_s": st.floats(1e-4, 9), "on_trip": st.sampled_from(["hold", "next", "retry"])}
    )
    fault = st.sampled_from(
        [
            {"kind": "open_wire", "position": 2},
            {"kind": "external_short", "resistance_ohm": 0.05},
            {"kind": "cell_leak", "position": 1, "resistance_ohm": 1},
            {"kind": "cell_disconnected", "position": 3},
            {"kind": "thermistor_short"},
            {"kind": "charger_reversed"},
        ]
    )
    span = st.fixed_dictionaries({"at_s": st.floats(0, 10), "duration_s": st.floats(1e-4, 5)})
    return twin.Scenario(
        pack={
            "cell": "Chen2020",
            "series": series,
            "parallel": 3,
            "cell_voltage_V": draw(st.sampled_from([2.75, 2.9, 3.7, 4.19])),
        },
        thermal={"ambient_degC": draw(st.sampled_from([-22, -2, 25, 55]))},
        protection={"part": part, "port": draw(st.sampled_from(ports)), "sense_ohm": SENSE_OHM},
        step=draw(st.lists(st.builds(dict.__or__, action, timing), min_size=1, max_size=5)),
        fault=draw(st.lists(st.builds(dict.__or__, fault, span), max_size=2)),
        output={"interval_s": INTERVAL_S},
    )


@given(scenarios())
@settings(max_examples=80, deadline=None, derandomize=True, database=None)
def test_any_scenario(scenario):
    result = twin.run(scenario)
    trace, events, summary = result.trace, result.events, result.summary
    assert summary["status"] == "finished" or summary["stop"]["cause"] != "no_solution"
    assert np.isfinite(trace.to_numpy()).all()

    # No current through a blocked direction.
    assert (trace.current_A[trace.discharge_fet == 0] <= 0).all()
    if scenario.protection.port == "common":
        assert (trace.current_A[trace.charge_fet == 0] >= 0).all()

    # No trip before its delay, and no sustained fault without one.
    *_, level_V, delay_s = PARTS[scenario.protection.part]
    for cause, beyond in (
        ("overcurrent_1", trace.current_A * SENSE_OHM > level_V),
        (
            "undervoltage",
            (trace.filter(regex=r"cell\d+_V").min(axis=1) < 2.7)
            & (trace.discharge_fet == 1)
            & (trace.current_A > 0),
        ),
    ):
        spells_s = trace.time_s[beyond].groupby((~beyond).cumsum()).agg(np.ptp)
        assert (spells_s <= delay_s + 1e-9).all(), cause
    for time_s in events.query("event == 'trip' and cause == 'overcurrent_1'").time_s:
        before = trace[(trace.time_s > time_s - delay_s + 1e-6) & (trace.time_s < time_s)]
        assert time_s >= delay_s
        assert (before.current_A * SENSE_OHM > level_V * 0.999).all()

    # No endless switching at one instant, and the same again.
    assert events.groupby("time_s").size().max() < 20
    pd.testing.assert_frame_equal(
        twin.run(scenario, {"output.interval_s": 5}).events, events, check_exact=True
    )
