"""Define `twin fit-ageing`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli.compare import reader_keys
from twin.errors import InputError


def _condition(flag: str, meaning: str) -> Any:
    return typer.Option(
        flag, metavar="X", help=f"{meaning} Give it once for all files, or once for each file."
    )


def fit_ageing(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Capacity and resistance against cycles or days.")
    ],
    base: Annotated[str, typer.Option(metavar="CELL", help="The cell that was tested.")],
    out: Annotated[Path, typer.Option(metavar="CELL.toml", help="The cell file to write.")],
    like: Annotated[
        str | None,
        typer.Option(
            metavar="CELL", help="The cell whose law supplies what the tests do not show. Default: the base."
        ),
    ] = None,
    temperature_degC: Annotated[
        list[float] | None, _condition("--temperature-degC", "The cell's mean temperature.")
    ] = None,
    soc: Annotated[
        list[float] | None, _condition("--soc", "The SOC in storage or at the middle of a cycle, 0 to 1.")
    ] = None,
    depth: Annotated[list[float] | None, _condition("--depth", "The depth of a cycle. Default: 1.")] = None,
    discharge_C: Annotated[list[float] | None, _condition("--discharge-C", "Default: 1.")] = None,
    charge_C: Annotated[list[float] | None, _condition("--charge-C", "Default: 0.5.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="QUANTITY=NAME", help="A column's heading or number, such as capacity=Q."),
    ] = None,
    source: Annotated[str | None, typer.Option(help="Whose measurements these are, for the file.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Set a key of the log reader, such as log.sheet=2."),
    ] = None,
) -> None:
    """Fit an ageing law to a table of capacity and resistance, and write a cell file with it."""
    from twin.calibration.ageing import fit_ageing as calibrate

    for text in column or []:
        if "=" not in text:
            raise InputError(
                f"'{text}' does not name a quantity. For example, write capacity={text}.", key="--column"
            )
    result = calibrate(
        files,
        out,
        base=base,
        like=like,
        temperature_degC=temperature_degC,
        soc=soc,
        depth=depth,
        discharge_C=discharge_C,
        charge_C=charge_C,
        columns=dict(text.split("=", 1) for text in column or []),
        source=source,
        log=reader_keys(changes),
    )
    print(*result.notes, result, sep="\n")
