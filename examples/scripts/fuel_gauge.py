"""A fuel gauge that ends the ride before the IC does, so that the pack never goes to sleep."""

import twin


def gauge(sim):
    yield sim.when("cell_min_V", below=3.2)
    sim.hold_off("discharge", "low battery")
    yield sim.when("soc", above=sim.state.soc + 0.05)
    sim.allow("discharge")


sim = twin.Simulation("ebike-commute", {"name": "Fuel gauge", "expect": {"never": ["undervoltage"]}})
sim.env.process(gauge(sim))
result = sim.run()
print(result)
