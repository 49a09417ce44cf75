"""The `jfrail` command. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import sys
import warnings

import typer

import jfrail
from jfrail.cli import analyses, fitting, models, reading, studies, sweeps, system
from jfrail.cli.groups import with_groups
from jfrail.cli.terminal import BAD_INPUT, note
from jfrail.errors import InputError

app = typer.Typer(
    help="Frailty models of mortality. Start with: jfrail demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    fitting.demo,
    models.example,
    reading.read,
    fitting.fit,
    fitting.predict,
    studies.compare,
    studies.scan,
    studies.check,
    studies.influence,
    studies.hierarchy,
    studies.surface,
    models.table,
    models.simulate,
    analyses.longevity,
    analyses.sensitivity,
    sweeps.sweep,
    sweeps.plot,
    system.devices,
):
    app.command()(with_groups(command))


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        print(f"jfrail {jfrail.__version__}")
        raise typer.Exit


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """A warning without its file and line, which mean nothing to the user of a command."""
    note(f"Warning: {message}")


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 on bad input, and 3 when a fit failed or is unreliable."""
    # Importing and tracing make millions of lasting objects, which the collector would walk again and again.
    gc.set_threshold(200_000, 20, 50)
    atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.filterwarnings("default", module="jfrail", category=UserWarning)
            app(arguments, prog_name="jfrail")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(BAD_INPUT)
