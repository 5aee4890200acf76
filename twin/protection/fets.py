"""A board's FETs as they are bought: on-resistance by gate voltage, turn-off time, and junction."""

import numpy as np

from twin.scenario.protection import ProtectionSettings

# Shares and time constants for a FET of which only the whole resistance is known. They are those of the
# IRLB8721's datasheet, with a faster term that continues its square-root law down to microseconds.
_ASSUMED_FOSTER = ((0.02, 5e-6), (0.06, 72e-6), (0.33, 1.2e-3), (0.59, 7.2e-3))
# Under the table the channel's conductance falls to zero as a straight line. It is cut off at this share.
_LEAST_CONDUCTANCE = 0.02
POINTS_UNDER_TABLE = 6


def worst_share(settings: ProtectionSettings) -> float:
    """Return the share that one FET takes while the channels are not fully on: twice the mean."""
    return min(1.0, 2 / settings.fet_count)


def gate_curve(settings: ProtectionSettings) -> tuple[list[float], list[float]]:
    """Return gate voltages, and a whole switch's resistance at each. Both are empty without a table."""
    if not (rows := sorted(settings.fet_ohm_by_gate_V or [])):
        return [], []
    (low_V, low_ohm), (next_V, next_ohm) = rows[:2]
    # The two lowest points tell the threshold. Real ones lie above half the lowest voltage in a datasheet.
    span_V = min(low_V / 2, (next_V - low_V) * next_ohm / max(low_ohm - next_ohm, 1e-12))
    shares = np.geomspace(_LEAST_CONDUCTANCE, 1, POINTS_UNDER_TABLE, endpoint=False)
    rows = [[low_V - span_V * (1 - share), low_ohm / share] for share in shares.tolist()] + rows
    return [row[0] for row in rows], [row[1] * settings.fet_ohm_factor / settings.fet_count for row in rows]


def switch_ohm(settings: ProtectionSettings, gate_V: float) -> float:
    """Return the resistance of one switch at 25 °C."""
    if settings.fet_ohm_by_gate_V:
        return float(np.interp(gate_V, *gate_curve(settings)))
    return (settings.fet_ohm or 0.0) / settings.fet_count


def turn_off_s(settings: ProtectionSettings, fet: str) -> float:
    """Return the time in which this FET's current falls, or 0.

    From a gate it is twice the time of the Miller plateau, which is N · Q_gd · R / V_plateau.
    """
    if is_by_gate(settings, fet):
        charge_C = settings.fet_count * (settings.fet_gate_drain_nC or 0) * 1e-9
        return max(2 * charge_C * (settings.gate_ohm or 0) / settings.fet_plateau_V, 1e-7)
    return (fet == "charge" and settings.charge_turn_off_s) or settings.fet_turn_off_s or 0.0


def is_by_gate(settings: ProtectionSettings, fet: str) -> bool:
    return bool(settings.gate_ohm) and not (fet == "charge" and settings.charge_turn_off_s)


def foster(settings: ProtectionSettings) -> list[list[float]]:
    """Return one FET's pairs of K/W and seconds, if any. A step of P warms it by P · Σ R · (1 − e^(−t/τ))."""
    if whole_K_per_W := settings.fet_junction_K_per_W:
        return [[share * whole_K_per_W, lag_s] for share, lag_s in _ASSUMED_FOSTER]
    return settings.fet_foster or []
