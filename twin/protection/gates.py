"""Turn an IC's flags into its gates and pull resistors."""

from collections import deque
from dataclasses import dataclass, field

from twin.clock import to_ns
from twin.protection.board import Board
from twin.protection.pins import Outputs

# The flag of a supply under its reset level. It is timed like a protection, but shown as an under-voltage.
RESET = "reset"
# A bypass that begins so often within this time chatters.
_CHATTER_COUNT, _CHATTER_NS = 50, to_ns(5)


@dataclass
class Bypass:
    """Turn an off FET back on while current flows in its body diode."""

    fet: str
    causes: set[str]  # the flags that it may override
    holders: set[str]  # the flags that hold this FET off
    level_V: float
    overriding: str | None = None
    free_ns: int = 0  # it may not begin again before this
    beginnings_ns: deque[int] = field(default_factory=lambda: deque(maxlen=_CHATTER_COUNT))
    chattering: bool = False  # its switching is not played, for as long as it may override

    def is_too_fast(self, now_ns: int) -> bool:
        return len(self.beginnings_ns) == _CHATTER_COUNT and now_ns - self.beginnings_ns[0] < _CHATTER_NS

    def may_override(self, flags: set[str]) -> bool:
        holding = flags & self.holders
        return bool(holding) and holding <= self.causes and RESET not in flags


def holders(board: Board, fet: str) -> set[str]:
    return {cause for cause, fets in board.holds_off.items() if fets in (fet, "both")}


def bypasses(board: Board) -> list[Bypass]:
    if "bypass" not in board.part.features:
        return []
    charge, discharge = holders(board, "charge"), holders(board, "discharge")
    # With both FETs off, no diode conducts.
    charge_causes = {"overvoltage", "charge_overtemp", "charge_undertemp"} - discharge
    return [
        Bypass("charge", charge_causes, charge, board.values["discharge_detect_V"]),
        Bypass("discharge", {"undervoltage"} - charge, discharge, board.values["charge_detect_V"]),
    ]


def gates(flags: set[str], bypasses: list[Bypass], board: Board) -> Outputs:
    """Return the outputs. A FET is on while no flag that the IC obeys holds it off."""
    asleep = "power_down" in flags
    obeyed = flags & {"power_down", "zero_volt_inhibit"} if asleep else flags - {RESET}
    for bypass in bypasses:
        if bypass.overriding and bypass.may_override(flags):
            obeyed = obeyed - bypass.causes
    held = {board.holds_off[cause] for cause in obeyed}
    discharge_fet = held <= {"charge"}
    seeking_charger = (
        "charge_overcurrent" in obeyed and "charge_overcurrent_waits_for_load" not in board.part.features
    )
    on_vmon2 = seeking_charger and board.port == "split_positive"
    pull_up = asleep or (seeking_charger and not on_vmon2)
    return Outputs(
        charge_fet=held <= {"discharge"},
        discharge_fet=discharge_fet,
        pull_down=not discharge_fet and not pull_up,
        pull_up=pull_up,
        pull_down_vmon2=on_vmon2,
        asleep=asleep,
        one_way=next((b.fet for b in bypasses if b.chattering and b.may_override(flags)), None),
    )
