"""Define `twin fit`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from twin.cli.common import progress_bar
from twin.cli.compare import Ambient, Changes, Cooling, Files, Isothermal, Soc, reader_keys


def fit(
    files: Files,
    out: Annotated[Path, typer.Option(metavar="CELL.toml", help="The cell file to write.")],
    base: Annotated[str, typer.Option(metavar="CELL", help="A cell of the same chemistry.")] = "lg-m50",
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="ECM, SPM, SPMe or DFN. Default: ECM for pulses or drive cycles."),
    ] = None,
    capacity_Ah: Annotated[
        float | None, typer.Option("--capacity-Ah", help="The nominal capacity. Default: from the files.")
    ] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help='A quantity to leave as in the base, such as "heat capacity".'),
    ] = None,
    fixture: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN", help="Files with an additional resistance in their leads, such as 'rig2/*'."
        ),
    ] = None,
    impedance: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Impedance spectra, for the ECM's fast response.")
    ] = None,
    description: Annotated[str | None, typer.Option(help="What the cell is, for its file.")] = None,
    source: Annotated[str | None, typer.Option(help="Whose measurements these are, for its file.")] = None,
    ambient_degC: Ambient = None,
    soc: Soc = None,
    cooling_W_per_K: Cooling = None,
    isothermal: Isothermal = False,
    changes: Changes = None,
) -> None:
    """Calibrate a cell on measurements, and write its cell file."""
    from twin.calibration.fit import fit as calibrate

    with progress_bar() as show:

        def progress(share: float, doing: str) -> None:
            show(share, 1, doing)
            if not sys.stderr.isatty():
                print(f"{share:4.0%} {doing}", file=sys.stderr)

        result = calibrate(
            files,
            out,
            base=base,
            model=model,
            capacity_Ah=capacity_Ah,
            keep=keep or (),
            fixtures=fixture or (),
            impedance=impedance,
            description=description,
            source=source,
            ambient_degC=ambient_degC,
            soc=soc,
            cooling_W_per_K=cooling_W_per_K,
            isothermal=isothermal,
            log=reader_keys(changes),
            progress=progress,
        )
    print(*result.comparison.notes, result, sep="\n")
