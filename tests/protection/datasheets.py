"""The datasheets' numbers, typed from them and not from the part files.

Each is (early, typical, late): first the limit that trips soonest. Delays are at 0.1 µF.
"""

from typing import NamedTuple


class Spec(NamedTuple):
    level: tuple
    delay_s: tuple
    capacitor: str | None = None
    release: tuple | None = None


def up(typ, tolerance):
    """A level that trips from below."""
    return typ - tolerance, typ, typ + tolerance


def down(typ, tolerance):
    return typ + tolerance, typ, typ - tolerance


SECOND = (0.7, 1.0, 1.3)
POWER_DOWN = (4.3, 6.2, 8.1)
SHORT = (100e-6, 250e-6, 500e-6)


def huatech(voltage_pin):
    two, four = (1.4, 2.0, 2.6), (2.8, 4.0, 5.2)
    return {
        "discharge_overtemp": Spec(up(71, 5), two, voltage_pin, up(56, 5)),
        "charge_overtemp": Spec(up(51, 5), four, voltage_pin, up(46, 5)),
        "discharge_undertemp": Spec(down(-20, 5), two, voltage_pin, down(-10, 5)),
        "charge_undertemp": Spec(down(0, 5), four, voltage_pin, down(5, 5)),
        "open_wire": Spec(None, SECOND, voltage_pin),
    }


def htl6035(over, over_release, under, under_release, charge_mV):
    return huatech("COVT") | {
        "overvoltage": Spec(up(over, 0.025), SECOND, "COVT", up(over_release, 0.025)),
        "undervoltage": Spec(down(under, 0.08), SECOND, "CUVT", down(under_release, 0.08)),
        "power_down": Spec(None, POWER_DOWN, "CUVT"),
        "overcurrent_1": Spec((0.045, 0.05, 0.055), SECOND, "CUVT"),
        "overcurrent_2": Spec((0.08, 0.1, 0.12), (0.07, 0.1, 0.13), "CUVT"),
        "short_circuit": Spec((0.16, 0.2, 0.24), SHORT),
        "charge_overcurrent": Spec(down(charge_mV / 1000, 0.01), (0.3, 0.45, 0.6), "CUVT"),
    }


def ht11fg(over, over_release, under, under_release, current_mV, charge_mV, charge_tolerance_mV):
    return {
        "overvoltage": Spec(up(over, 0.025), (0.9, 1.2, 1.5), None, up(over_release, 0.05)),
        "undervoltage": Spec(down(under, 0.05), (0.105, 0.14, 0.175), None, down(under_release, 0.05)),
        "overcurrent_1": Spec(up(current_mV / 1000, 0.015), (0.009, 0.012, 0.015)),
        "short_circuit": Spec((0.55, 0.85, 1.15), (200e-6, 300e-6, 400e-6)),
        "charge_overcurrent": Spec(down(charge_mV / 1000, charge_tolerance_mV / 1000), (0.006, 0.008, 0.01)),
    }


MULTI_CELL = {
    "DH03AE": huatech("COVT")
    | {
        "overvoltage": Spec(up(4.20, 0.028), SECOND, "COVT", up(4.05, 0.028)),
        "undervoltage": Spec(down(2.7, 0.09), SECOND, "COCT", down(3.0, 0.09)),
        "power_down": Spec(None, POWER_DOWN, "COCT"),
        "overcurrent_1": Spec((0.09, 0.1, 0.11), SECOND, "COCT"),
        "overcurrent_2": Spec((0.18, 0.2, 0.22), (0.07, 0.1, 0.13), "CUVT"),
        "short_circuit": Spec((0.36, 0.4, 0.44), SHORT),
    },
    "HTL6035AAA": htl6035(4.25, 4.10, 2.7, 3.0, -100),
    "HTL6035AAB": htl6035(4.30, 4.15, 2.5, 2.8, -20),
    "HTL6035AAC": htl6035(4.25, 4.10, 2.8, 3.1, -20),
    "HTL6035AAD": htl6035(4.20, 4.05, 2.7, 3.0, -100),
    "HTL6035AAE": htl6035(3.85, 3.70, 2.5, 2.8, -20),
    "HTL6035AAF": htl6035(3.65, 3.50, 2.5, 2.8, -100),
    "HTL6035AAG": htl6035(4.40, 4.25, 2.7, 3.0, -20),
    "HTL6035AAH": htl6035(4.25, 4.10, 2.5, 2.8, -20),
    "HTL6035AAI": htl6035(4.20, 4.05, 2.8, 3.1, -20),
    "HTL60413AAA": huatech("DOCT1")
    | {
        "overvoltage": Spec(up(4.25, 0.025), SECOND, "DOCT1", up(4.15, 0.03)),
        "undervoltage": Spec(down(2.7, 0.05), SECOND, "DOCT1", down(3.0, 0.06)),
        "power_down": Spec(None, POWER_DOWN, "DOCT1"),
        "overcurrent_1": Spec((0.09, 0.1, 0.11), SECOND, "DOCT1"),
        "overcurrent_2": Spec((0.18, 0.2, 0.22), (0.07, 0.12, 0.17), "DOCT2"),
        "short_circuit": Spec((0.36, 0.4, 0.44), SHORT),
        "charge_overcurrent": Spec((-0.015, -0.02, -0.025), (0.26, 0.44, 0.62), "DOCT1"),
        "zero_volt_inhibit": Spec((1.6, 1.2, 1.0), (0.02, 0.02, 0.02), None, (1.6, 1.2, 1.0)),
    },
}
ONE_CELL = {
    "HT11FGAB": ht11fg(3.75, 3.60, 2.10, 2.30, 100, -200, 30),
    "HT11FGBB": ht11fg(3.75, 3.60, 2.10, 2.30, 150, -200, 30),
    "HT11FGCB": ht11fg(3.75, 3.60, 2.10, 2.30, 200, -200, 30),
    "HT11FGEB": ht11fg(3.90, 3.75, 2.10, 2.30, 200, -200, 30),
    "HT11FGGB": ht11fg(3.75, 3.25, 1.825, 2.37, 100, -100, 20),
    "HT11FGHB": ht11fg(3.65, 3.45, 2.50, 3.00, 150, -250, 50),
}
PARTS = MULTI_CELL | ONE_CELL
CORNERS = ("early", "typ", "late")

# For each cause: the bench's source that provokes it, the way to move it, and the FETs left on.
PROVOKE = {
    "overvoltage": ("high", +1, "D"),
    "undervoltage": ("low", -1, "C"),
    "overcurrent_1": ("vcs", +1, "C"),
    "overcurrent_2": ("vcs", +1, "C"),
    "short_circuit": ("vcs", +1, "C"),
    "charge_overcurrent": ("vcs", -1, "D"),
    "charge_overtemp": ("ntc", +1, "D"),
    "charge_undertemp": ("ntc", -1, "D"),
    "discharge_overtemp": ("ntc", +1, ""),
    "discharge_undertemp": ("ntc", -1, ""),
    "zero_volt_inhibit": ("low", -1, "D"),
}
