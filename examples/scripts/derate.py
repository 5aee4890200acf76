"""A controller that lowers its current as the pack warms, so that the IC never has to trip."""

import twin

FULL_A, WARM_DEGC, HOT_DEGC = 30, 50, 65

scenario = twin.Scenario(
    name="Derating controller",
    pack={"cell": "molicel-p45b", "series": 5, "parallel": 2},
    thermal={"ambient_degC": 45, "cooling_W_per_m2K": 6},
    protection={"part": "HTL6035AAA", "sense_ohm": 0.001, "fet_ohm": 0.001},
)
sim = twin.Simulation(scenario)
state = sim.state
while state.soc > 0.15 and not state.stopped:
    share = min(1, max(0, (HOT_DEGC - state.ntc_degC) / (HOT_DEGC - WARM_DEGC)))
    sim.connect(current_A=round(FULL_A * share))
    state = sim.advance(1)

result = sim.result()
print(result)
