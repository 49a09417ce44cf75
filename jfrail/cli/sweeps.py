"""`jfrail sweep` and `jfrail plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import jfrail
from jfrail import files
from jfrail.cli import options as o
from jfrail.cli import terminal
from jfrail.errors import InputError, plural

_TALLIES = {
    "invalid": "had a parameter out of range, and gave NaN.",
    "undefined": "had valid parameters, but an output that is undefined or out of numerical reach: NaN.",
    "cut_off": "had over 0.01% of the cohort outlive the last age class. Raise ages in [matrix].",
}


def sweep(
    config: Annotated[Path, Argument(help="The sweep's TOML file.", metavar="CONFIG")],
    out: Annotated[Path | None, Option(help="The Zarr store. Running again resumes it.", metavar="STORE")] = None,
    scheduler: o.Scheduler = None,
    device: Annotated[str, Option(help="auto, cpu or gpu.", metavar="KIND")] = "auto",
    memory: Annotated[str, Option(help="The budget for arrays in each process.", metavar="SIZE")] = "1GB",
    dry_run: Annotated[bool, Option("--dry-run", help="Only show the points, disk and memory needed.")] = False,
    as_json: o.Json = False,
) -> None:
    """Compute outputs over many parameter sets.

    \b
    Example:
      jfrail sweep configs/sweep_grid.toml --out out/grid.zarr
    """
    from jfrail.sweep import indices, running, store

    terminal.start_jax()
    if dry_run:
        needs = running.dry_run(config, out, device, memory)
        sizes = " x ".join(f"{size:,} {name}" for name, size in needs["dimensions"].items())
        lines = [
            f"Points     {needs['points']:,} ({sizes})",
            f"Variables  {', '.join(needs['variables'])}",
            f"Disk       {needs['disk_bytes'] / 1e6:,.1f} MB, of {needs['free_disk_bytes'] / 1e6:,.0f} MB free",
            f"Memory     about {needs['memory_bytes'] / 1e6:,.0f} MB for arrays, beside about 600 MB for JAX",
        ]
        terminal.show(files.json_text(needs) if as_json else "\n".join(lines))
        store.require_room(out or Path(), needs["disk_bytes"])
        return
    if not out:
        raise InputError("Name the store, as in --out results.zarr.")
    dataset = jfrail.run_sweep(config, out, scheduler=scheduler, device=device, memory=memory, progress=True)
    tallies = {name: dataset.attrs[name] for name in _TALLIES}
    terminal.notes(f"{plural(count, 'point')} {_TALLIES[name]}" for name, count in tallies.items() if count)
    lines = [f"{out} is complete."]
    lines += [
        f"{name}: {' x '.join(f'{size:,} {d}' for d, size in array.sizes.items())}" for name, array in dataset.items()
    ]
    for output in (name for name in dataset.attrs["outputs"] if f"{name}_total_order" in dataset):
        measures = {f"{output}_{measure}": measure for measure in indices.MEASURES}
        lines.append(
            f"\n{output}\n{terminal.table_text(dataset[list(measures)].rename(measures).to_dataframe().reset_index())}"
        )
    summary = {"format": 1, "store": str(out), "complete": True, "sizes": dict(dataset.sizes), **tallies}
    terminal.show(files.json_text(summary) if as_json else "\n".join(lines))


def plot(
    store: Annotated[Path, Argument(help="A sweep's store.", metavar="STORE")],
    out: Annotated[Path, Option(help="Write the page and its figures to this folder.", metavar="DIR")],
    output: o.Outputs = None,
    x: Annotated[str | None, Option("--x", help="The horizontal axis.", metavar="NAME")] = None,
    y: Annotated[
        str | None, Option("--y", help="What tells lines apart, and a heat map's other axis.", metavar="NAME")
    ] = None,
    at: Annotated[
        list[str] | None, Option(help="Hold a dimension at its nearest value. Repeats.", metavar="NAME=VALUE")
    ] = None,
) -> None:
    """Draw line plots and heat maps from a sweep's store.

    \b
    Example:
      jfrail plot out/grid.zarr --x a --y b --at age=65 --out out/plots
    """
    from jfrail.report.sweep_report import sweep_files
    from jfrail.sweep.store import open_sweep

    dataset = open_sweep(store)
    terminal.notes([] if dataset.attrs["complete"] else [f"{store} is unfinished. Run its sweep again to resume."])
    terminal.wrote(files.write_folder(out, sweep_files(dataset, o.names(output), x, y, o.pairs(at, "--at"))))
