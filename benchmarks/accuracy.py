"""The accuracy figures of docs/model.md. Run from the top folder: python -m benchmarks.accuracy"""

import os
from pathlib import Path

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

import numpy as np
from scipy.integrate import trapezoid

import twin
from tests import plain
from tests.packs import ISOTHERMAL, lasting, run


def voltage_mV(name, model, step, edges_s, currents_A, soc):
    trace = run(step, pack={"cell": name, "model": model, "soc": soc}, thermal=ISOTHERMAL).trace
    expected_V = plain.held_voltage_V(name, model, soc, edges_s, currents_A, trace.time_s.to_numpy())
    return 1e3 * np.abs(trace.cell1_V - expected_V).max()


def main():
    us06 = Path(os.environ["TWIN_DATA"]) / "drive-cycles/US06.csv"
    for name, model in (("Chen2020", "SPMe"), ("ORegan2022", "SPMe"), ("Chen2020", "DFN")):
        worst_mV = voltage_mV(name, model, {"profile": str(us06)}, *np.loadtxt(us06, delimiter=",").T, 0.7)
        print(f"US06, {name} {model}: {worst_mV:.2f} mV")
    for model, current_A, duration_s in (("SPMe", 10, 1600), ("DFN", 15, 540)):
        step = lasting(duration_s, current_A=current_A)
        worst_mV = voltage_mV("Chen2020", model, step, [0, duration_s], [current_A], 1.0)
        print(f"{current_A / 5:g}C for {duration_s} s, Chen2020 {model}: {worst_mV:.2f} mV")

    trace = run(lasting(3000, current_A=5), lasting(8000), pack={"soc": 0.98}, thermal=ISOTHERMAL).trace
    cell = plain.simulation("Chen2020", "SPMe", 0.98, current=5).solve([0, 3000], t_interp=np.arange(3001.0))
    lost_J = 5 * trapezoid(
        cell["Bulk open-circuit voltage [V]"].entries - cell["Voltage [V]"].entries, cell.t
    )
    print(f"Heat against I (bulk OCV − V): {trapezoid(trace.heat_W, trace.time_s) / 13 / lost_J - 1:.3%}")

    summary = twin.run("ebike-commute").summary
    held_Ah = (summary["final_soc"] - summary["initial_soc"]) * summary["capacity_Ah"]
    moved_Ah = summary["charged_Ah"] - sum(
        summary[f"{way}_Ah"] for way in ("discharged", "standby", "self_discharge")
    )
    print(f"Charge unaccounted for: {(moved_Ah - held_Ah) / summary['charged_Ah']:.1e}")
    heat = summary["heat"]
    print(f"Heat unaccounted for: {(heat['stored_J'] + heat['cooled_J']) / heat['made_J'] - 1:.1e}")


if __name__ == "__main__":
    main()
