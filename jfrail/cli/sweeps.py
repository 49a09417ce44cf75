"""`jfrail sweep` and `jfrail plot`."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import jfrail
from jfrail import files
from jfrail.cli import options, terminal
from jfrail.cli.figures import check_figures
from jfrail.cli.groups import Computing
from jfrail.cli.parsing import parse_names, parse_pairs
from jfrail.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    config: Annotated[Path, Argument(help="The sweep's TOML file.", metavar="CONFIG")],
    *,
    out: Annotated[Path | None, Option(help="The Zarr store. Running again resumes it.", metavar="STORE")] = None,
    scheduler: options.Scheduler = None,
    computing: Computing,
    dry_run: Annotated[bool, Option("--dry-run", help="Only show the points, disk and memory needed.")] = False,
    as_json: options.Json = False,
) -> None:
    """Compute outputs over many parameter sets.

    \b
    Example:
      jfrail sweep configs/sweep_grid.toml --out out/grid.zarr
    """
    from jfrail.matrix import CutoffWarning
    from jfrail.sweep import running, store
    from jfrail.sweep.tallies import TALLIES, tally_notes

    if dry_run:
        needs = running.dry_run(config, out, **computing.arguments())
        terminal.show(files.json_text(needs) if as_json else _needs_text(needs))
        store.require_room(out or Path(), needs["missing_disk_bytes"])
        return
    if not out:
        raise InputError("Name the store, as in --out results.zarr.")
    with warnings.catch_warnings(action="ignore", category=CutoffWarning):  # the notes say the same
        dataset = jfrail.run_sweep(config, out, scheduler=scheduler, progress=True, **computing.arguments())
    terminal.notes(tally_notes(dataset.attrs))
    if as_json:
        tallies = {name: dataset.attrs.get(name) for name in TALLIES}
        summary = {"format": 1, "store": str(out), "complete": True, "sizes": dict(dataset.sizes), **tallies}
        terminal.show(files.json_text(summary))
    else:
        terminal.show(_store_text(out, dataset))


def _needs_text(needs: dict[str, Any]) -> str:
    lines = [
        f"Points     {needs['points']:,} ({_sizes_text(needs['dimensions'])})",
        f"Variables  {', '.join(needs['variables'])}",
        f"Disk       {needs['disk_bytes'] / 1e6:,.1f} MB, of {needs['free_disk_bytes'] / 1e6:,.0f} MB free",
        f"Memory     about {needs['memory_bytes'] / 1e6:,.0f} MB for arrays, beside about 600 MB for JAX",
    ]
    if needs["missing_disk_bytes"] != needs["disk_bytes"]:
        lines.append(f"Resuming   {needs['missing_disk_bytes'] / 1e6:,.1f} MB are still to be written")
    return "\n".join(lines)


def _store_text(path: Path, dataset: "xr.Dataset") -> str:
    """The variables of a finished store, and its tables of global sensitivity."""
    from jfrail.sweep.indices import MEASURES

    lines = [f"{path} is complete."]
    for name, array in dataset.items():
        lines.append(f"{name}: {_sizes_text(array.sizes)}")
    for output in dataset.attrs["outputs"]:
        if f"{output}_total_order" in dataset:
            short_names = {f"{output}_{measure}": measure for measure in MEASURES}
            measures = dataset[list(short_names)].rename(short_names)
            table = measures.to_dataframe().reset_index()
            lines.append(f"\n{output}\n{terminal.table_text(table)}")
    return "\n".join(lines)


def _sizes_text(sizes: Mapping[Any, int]) -> str:
    return " x ".join(f"{size:,} {dimension}" for dimension, size in sizes.items())


def plot(
    store: Annotated[Path, Argument(help="A sweep's store.", metavar="STORE")],
    out: Annotated[Path, Option(help="Write the page and its figures to this folder.", metavar="DIR")],
    output: options.Outputs = None,
    x: Annotated[str | None, Option("--x", help="The horizontal axis.", metavar="NAME")] = None,
    y: Annotated[
        str | None, Option("--y", help="What tells lines apart, and a heat map's other axis.", metavar="NAME")
    ] = None,
    at: Annotated[
        list[str] | None, Option(help="Hold a dimension at its nearest value. Repeats.", metavar="NAME=VALUE")
    ] = None,
    figures: options.Figures = None,
) -> None:
    """Draw line plots and heat maps from a sweep's store.

    \b
    Example:
      jfrail plot out/grid.zarr --x a --y b --at age=65 --out out/plots
    """
    from jfrail.report.sweep_report import sweep_files
    from jfrail.sweep.store import open_sweep
    from jfrail.sweep.tallies import tally_notes

    check_figures(out, "", figures)
    dataset = open_sweep(store)
    if dataset.attrs["complete"]:
        terminal.notes(tally_notes(dataset.attrs))
    else:
        terminal.notes([f"{store} is unfinished. Run its sweep again to resume."])
    outputs, held = parse_names(output), parse_pairs(at, "--at")
    contents = sweep_files(dataset, outputs, x, y, held)
    if figures:
        from jfrail.report.kinds.analyses import sweep_figure_files

        contents |= sweep_figure_files(dataset, outputs, x, y, held, figures)
    terminal.write_files(out, contents)
