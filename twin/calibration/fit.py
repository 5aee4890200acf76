"""Fitting a cell to measurements."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from twin.calibration import record
from twin.calibration.compare import hold_against, start_warnings, with_model
from twin.calibration.comparison import Comparison
from twin.calibration.cooling import Cooling, given_coolings, warms
from twin.calibration.knobs import AREA, BALANCE, CONTACT, COOLING, ENERGY, HEAT_CAPACITY, KNOBS, Knob
from twin.calibration.measurement import Measurement, Paths, PerFile, per_file, read_measurements, row_shares
from twin.calibration.problem import Problem
from twin.cell.balance import Balance
from twin.cell.definition import CellDefinition, load_cell
from twin.cell.parameters import cell_parameters
from twin.errors import InputError, suggest
from twin.kernel.layout import NotCompilableError
from twin.result.folder import check_folder, whole_folder

Progress = Callable[[float, str], None]

# The most trials in each round. The first round tells which knobs are identifiable.
_ROUNDS = (16, 14, 10, 10)
# Self-heating goes along with the state of charge, so only different starts tell temperature apart.
_LEAST_SPREAD_K = 10.0
_LEAST_RATE_RATIO = 1.5
# Stretched, the foot of one chemistry's curve can pass for the whole of another's.
_LEAST_TOP_SOC = 0.5
_WORST_RMS_MV = 100.0
_AT_LIMIT = 0.01  # in turns
_SHORT_OF_HEADROOM_MV = 40.0
_DOUBTFULLY_HEAVY = 1.3


@dataclass(frozen=True, repr=False)
class Fit:
    file: Path
    changes: dict[str, str]  # what became of each fitted quantity
    left_alone: dict[str, str]  # and why each of the others was not fitted
    comparison: Comparison  # of the cell in `file` with the measurements that made it

    def __repr__(self) -> str:
        width = max(map(len, self.changes | self.left_alone))
        lines = []
        for title, entries in (("Fitted", self.changes), ("Left as in the base", self.left_alone)):
            lines += [title] * bool(entries) + [f"  {name:{width}}  {text}" for name, text in entries.items()]
        return "\n".join([*lines, repr(self.comparison), f"The cell is in {self.file}"])


def fit(
    files: Paths,
    out: Path | str,
    *,
    base: Path | str = "lg-m50",
    model: str | None = None,
    capacity_Ah: float | None = None,
    keep: Sequence[str] = (),
    description: str | None = None,
    source: str | None = None,
    ambient_degC: PerFile = None,
    soc: PerFile = None,
    cooling_W_per_K: PerFile = None,
    isothermal: bool = False,
    log: Mapping[str, Any] | None = None,
    progress: Progress = lambda share, doing: None,
) -> Fit:
    """Fit `base` to the measurements in `files`, and write the cell file `out`.

    `keep` names quantities to leave as in the base, such as "heat capacity".
    The options for the files are those of `compare`. `progress` hears the share done, and what is going on.
    Raises InputError, and writes nothing, if the input cannot be used or the cell cannot follow it.
    """
    if not isinstance(base, Path | str):
        raise InputError("a cell file must name its base. Give a cell's name or its file.", key="base")
    definition = record.without_ageing(with_model(load_cell(str(base), Path()), model))
    measurements = read_measurements(files, ambient_degC, soc, log)
    coolings = given_coolings(cooling_W_per_K, isothermal, len(measurements))
    per_file(capacity_Ah, 1, "--capacity-Ah", 1e-3, 1e4)
    ruled_out = _ruled_out(measurements, coolings) | _kept(keep)
    out = _usable(Path(out).expanduser(), definition, measurements)

    progress(0, "Compiling")
    start, warnings = _starting_cell(definition, measurements, capacity_Ah)
    try:
        problem = Problem(cell_parameters(start), start.settings.model, measurements, coolings)
    except NotCompilableError as error:
        raise InputError(
            f"{definition.name} cannot be fitted, because {error}. Choose another base."
        ) from None
    left_alone = _turn_knobs(problem, ruled_out, progress)

    progress(1, "Checking")
    words = {
        "description": description or f"{out.stem}, fitted from {definition.name}",
        "source": source or "",
    }
    cell = record.fitted_cell(replace(start, settings=start.settings.model_copy(update=words)), problem, out)
    comparison = hold_against(cell, measurements, coolings)
    _refuse_failure(comparison, definition.name)
    comparison.warnings.extend(warnings + _doubts(problem))

    reasons = {knob.name: left_alone[knob] for knob in KNOBS if knob in left_alone and knob is not COOLING}
    with whole_folder(out.parent) as draft:
        text = record.file_text(cell, definition, measurements, comparison, list(reasons))
        (draft / out.name).write_text(text, encoding="utf-8", errors="replace")
    return Fit(out, _changes(problem, left_alone), reasons, comparison)


def _usable(out: Path, base: CellDefinition, measurements: Sequence[Measurement]) -> Path:
    if out.suffix.lower() != ".toml":
        raise InputError(f"'{out}' must name the cell file to write. End it in .toml.", key="--out")
    inputs = [each.path for each in measurements] + [base.file] * (base.file is not None)
    check_folder(out.parent, [out.name], [path for path in inputs if path])
    return out


def _starting_cell(
    base: CellDefinition, measurements: Sequence[Measurement], capacity_Ah: float | None
) -> tuple[CellDefinition, list[str]]:
    given = cell_parameters(base)
    rest = Balance(given.options, given.values).curve()
    for each in measurements:
        start_warnings(each, rest)
    highest_V = max(max(each.voltage_V.max(), each.start.voltage_V) for each in measurements)
    if highest_V < rest.voltage_at(_LEAST_TOP_SOC):
        raise InputError(
            f"no file rises above {highest_V:.2f} V, where {base.name} is only {rest.soc_at(highest_V):.0%} "
            "full. For an LFP cell give --base a123-lfp; otherwise add a file that starts from full."
        )
    if capacity_Ah is None:
        ratio = record.size_ratio(rest, measurements)
    else:
        ratio = capacity_Ah / given.values[record.NOMINAL_CAPACITY]
    start = record.resized(base, given, ratio)
    if ratio == 1:
        return start, list(given.notes)
    size = (
        f"The cell is {ratio:.2g} times the size of {base.name}, so its surface is put at "
        f"{start.settings.thermal.surface_m2:g} m² and its nominal capacity at "
        f"{start.settings.parameters[record.NOMINAL_CAPACITY]:g} Ah. Check both against its datasheet."
    )
    return start, [*given.notes, size]


def _ruled_out(measurements: Sequence[Measurement], coolings: Sequence[Cooling | None]) -> dict[Knob, str]:
    """The knobs that such measurements can never identify, and why."""
    reasons: dict[Knob, str] = {}
    if not _several_rates(measurements):
        plain = (*BALANCE, CONTACT, HEAT_CAPACITY, COOLING)
        reasons |= {knob: "needs more than one current" for knob in KNOBS if knob not in plain}
    if np.ptp([each.start_degC for each in measurements]) < _LEAST_SPREAD_K:
        reason = f"needs files that start at least {_LEAST_SPREAD_K:g} K apart"
        reasons |= {knob: reason for knob in KNOBS if knob.table == ENERGY}
    if not any(map(warms, measurements)):
        reasons |= dict.fromkeys(
            (HEAT_CAPACITY, COOLING), "needs a file in which the cell's temperature rises"
        )
    if any(coolings):
        reasons[COOLING] = "was given"
    return reasons


def _several_rates(measurements: Sequence[Measurement]) -> bool:
    """Under one steady current, slow transport looks like a smaller cell. A rest after a load counts too."""
    levels_A = [
        np.quantile(each.current_A, [0.05, 0.95], weights=row_shares(each.time_s), method="inverted_cdf")
        for each in measurements
    ]
    return bool(np.ptp(levels_A) > (1 - 1 / _LEAST_RATE_RATIO) * np.abs(levels_A).max())


def _kept(names: Sequence[str]) -> dict[Knob, str]:
    known = {knob.name: knob for knob in KNOBS if knob is not COOLING}
    kept = {}
    for name in [names] if isinstance(names, str) else names:
        if name.lower() not in known:
            raise InputError(f"the fit has no quantity called '{name}'. {suggest(name, known)}", key="--keep")
        kept[known[name.lower()]] = "was to be kept"
    return kept


def _turn_knobs(problem: Problem, left_alone: dict[Knob, str], progress: Progress) -> dict[Knob, str]:
    """Fit in rounds, with the rig's cooling found anew between them. Returns the knobs left alone."""
    for number, trials in enumerate(_ROUNDS):
        chosen = [knob for knob in KNOBS if knob not in left_alone]
        shares = iter((sum(_ROUNDS[:number]) + np.arange(trials + 1)) / sum(_ROUNDS))

        def report(misfit_mV: float, shares: Any = shares) -> None:
            progress(float(next(shares)), f"Fitting: misfit {misfit_mV:.1f} mV")

        if not set(chosen) - {COOLING}:
            raise InputError("nothing is left to fit. Add a longer or harder discharge, or keep less.")
        # The last round keeps the cooling that `compare` will find again.
        problem.improve([k for k in chosen if k is not COOLING or number < len(_ROUNDS) - 1], trials, report)
        if number == 0:
            for knob in set(chosen) - set(problem.identifiable(chosen)):
                left_alone[knob] = "has too little effect here, or the same as others"
                problem.turns[KNOBS.index(knob)] = 0
        problem.refit_coolings()
        problem.favour_worst()
    return left_alone


def _refuse_failure(comparison: Comparison, base: str) -> None:
    for errors in comparison.errors.to_dict("records"):
        if not errors["rms_mV"] <= _WORST_RMS_MV:
            how = f"stays {errors['rms_mV']:.0f} mV RMS from" if errors["rms_mV"] > 0 else "gives out during"
            raise InputError(
                f"the fit failed, and no cell file was written: the best cell {how} {errors['file']}. "
                f"Check that {base} has your cell's chemistry (--base), that every file is of one type of "
                "cell and starts at rest, and how it was read (twin compare shows that)."
            )


def _doubts(problem: Problem) -> list[str]:
    doubts = [
        f"The {knob.name} ended at its limit, so the base may be a poor match for this cell."
        for knob, turn in zip(KNOBS, problem.turns, strict=True)
        if knob is not CONTACT and min(abs(turn - limit) for limit in problem.limits(knob)) < _AT_LIMIT
    ]
    heavier = HEAT_CAPACITY.setting(problem.turns[KNOBS.index(HEAT_CAPACITY)])
    if heavier > _DOUBTFULLY_HEAVY:
        doubts.append(
            f"The heat capacity is {heavier:.1f} times what the cell's size suggests. It may include "
            "the rig's holder, and a pack would then run hotter than shown. A bare cell has about 1 J/(g K)."
        )
    if problem.headroom_shortfall_mV() > _SHORT_OF_HEADROOM_MV:
        doubts.append(
            "An electrode fills up near the ICs' furthest levels, so a run may stop before it trips."
        )
    return doubts


def _changes(problem: Problem, left_alone: Mapping[Knob, str]) -> dict[str, str]:
    specimen = problem.specimen(problem.turns)
    changes = {}
    for knob, turn in zip(KNOBS, problem.turns, strict=True):
        if knob in left_alone or knob is COOLING:
            continue
        setting = knob.setting(turn)
        special = {
            AREA: f"× {setting:.3g}, for {specimen.rest.capacity_Ah:.3g} Ah",
            CONTACT: f"{1e3 * setting / problem.nominal_Ah:+.3g} mΩ",
            HEAT_CAPACITY: f"{specimen.heat_capacity_J_per_K:.3g} J/K",
        }
        usual = f"{setting / 1e3:+.1f} kJ/mol" if knob.table == ENERGY else f"× {setting:.3g}"
        changes[knob.name] = special.get(knob, usual)
    return changes
