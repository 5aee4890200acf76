"""Build a cell from its definition, with PyBaMM."""

from twin.cell.balance import Balance
from twin.cell.cell import Cell, Properties
from twin.cell.compiled import compile_cell
from twin.cell.definition import CellDefinition
from twin.cell.driven import DOUBLE_LAYER, ECM_TABLES
from twin.cell.parameters import NOMINAL_CAPACITY, cell_parameters, ecm_parameters
from twin.cell.pulse import pulse_resistance_ohm
from twin.cell.quiet import pybamm, reason
from twin.cell.reference import ReferenceKernel
from twin.errors import InputError
from twin.kernel.layout import NotCompilableError
from twin.notice import warning
from twin.scenario.pack import Backend

_PYTHONS_ERRORS = (ArithmeticError, KeyError, RecursionError, TypeError, ValueError)


def build_cell(definition: CellDefinition, model: str, backend: Backend) -> Cell:
    """Build a cell. PyBaMM's back end takes what does not compile."""
    given = ecm_parameters(definition) if model == "ECM" else cell_parameters(definition)
    compiled, notes = None, given.notes
    try:
        tables = given.options.get(ECM_TABLES)
        rest = tables.rest_curve() if tables else Balance(given.options, given.values).curve()
        try:
            compiled = compile_cell(model, given.options, given.values) if backend == "compiled" else None
        except NotCompilableError as error:
            text = f"{definition.name} runs on PyBaMM's own solver, which is slow, because {error}."
            notes += (warning("cell_not_compiled", text),)
        kernel = compiled or ReferenceKernel(model, given.options, given.values)
    except InputError:
        raise
    except (*_PYTHONS_ERRORS, pybamm.ModelError, pybamm.OptionError, pybamm.GeometryError) as error:
        raise InputError(
            f"PyBaMM cannot build the {model} model of '{definition.name}' ({reason(error)}). Choose a "
            "lithium-ion full cell, or correct its parameters in a cell file.",
            file=definition.file,
        ) from None

    nominal_Ah = float(given.values[NOMINAL_CAPACITY])
    resistance_ohm = pulse_resistance_ohm(kernel, rest, nominal_Ah)
    if not resistance_ohm > 0:
        raise InputError(
            f"'{definition.name}' gives no realistic voltage in a 1C pulse. Check its parameters.",
            file=definition.file,
        )
    layer_s = float(given.values.get(DOUBLE_LAYER, 0.0))
    properties = Properties(
        rest, nominal_Ah, resistance_ohm, given.heat_capacity_J_per_K, given.surface_m2, notes, layer_s
    )
    return Cell(model, "compiled" if compiled else "pybamm", kernel, properties)
