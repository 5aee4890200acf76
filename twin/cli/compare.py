"""Define `twin compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from twin.cli.common import Out, default_out

_EACH = "Give it once for all files, or once for each file."

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE", help="Logs with the time, current and voltage of one cell.")
]
Model = Annotated[
    str | None, typer.Option(metavar="NAME", help="ECM, SPM, SPMe or DFN. Default: the cell's.")
]
Ambient = Annotated[
    list[float] | None,
    typer.Option("--ambient-degC", metavar="T", help=f"The chamber's temperature. {_EACH}"),
]
Soc = Annotated[
    list[float] | None,
    typer.Option(
        metavar="SOC", help=f"The starting SOC, from 0 to 1. Default: from the rest voltage. {_EACH}"
    ),
]
Cooling = Annotated[
    list[float] | None,
    typer.Option(
        "--cooling-W-per-K",
        metavar="G",
        help=f"The cell's cooling in the test. Default: fitted to the measured temperature. {_EACH}",
    ),
]
Isothermal = Annotated[bool, typer.Option("--isothermal", help="Hold the cell at the chamber's temperature.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Set a key of the log reader, such as log.columns.time=1."
    ),
]


def compare(
    cell: Annotated[str, typer.Argument(metavar="CELL", help="A cell's name, or a cell or BPX file.")],
    files: Files,
    out: Out = None,
    model: Model = None,
    cutoff_V: Annotated[
        float | None,
        typer.Option(
            "--cutoff-V", help="The cut-off voltage. Default: 0.2 V above the cell's lowest rated voltage."
        ),
    ] = None,
    ambient_degC: Ambient = None,
    soc: Soc = None,
    cooling_W_per_K: Cooling = None,
    isothermal: Isothermal = False,
    fixture_ohm: Annotated[
        list[float] | None,
        typer.Option(
            metavar="R",
            help=f"The resistance of the test leads, if the measured voltage includes it. {_EACH}",
        ),
    ] = None,
    changes: Changes = None,
) -> None:
    """Compare a cell model with measurements: voltage, pulse resistance, temperature and time to cut-off."""
    from twin.calibration.compare import compare as hold
    from twin.calibration.comparison import FILES
    from twin.result.store.folder import check_folder

    out = out or default_out(f"compare-{Path(cell).name}")
    check_folder(out, FILES, inputs=[*files, Path(cell)])
    comparison = hold(
        cell,
        files,
        model=model,
        cutoff_V=cutoff_V,
        ambient_degC=ambient_degC,
        soc=soc,
        cooling_W_per_K=cooling_W_per_K,
        isothermal=isothermal,
        fixture_ohm=fixture_ohm,
        log=reader_keys(changes),
    )
    print(*comparison.notes, comparison, sep="\n")
    comparison.save(out)
    print(f"Results are in {out}: open plot.png.")


def reader_keys(changes: list[str] | None) -> dict[str, Any]:
    from twin.scenario.keys import parse_changes, set_key

    keys: dict[str, Any] = {}
    for key, value in parse_changes(changes or []).items():
        # The reader's messages name its keys without the table.
        set_key(keys, key.removeprefix("log."), value)
    return keys
