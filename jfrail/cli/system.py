"""`jfrail devices`."""

import jfrail
from jfrail import files
from jfrail.cli import options as o
from jfrail.cli import terminal


def devices(as_json: o.Json = False) -> None:
    """Show the devices, precision and compilation cache in use.

    \b
    Example:
      jfrail devices
    """
    import jax

    from jfrail.runtime.cache import cache_folder
    from jfrail.runtime.devices import core_count, on_cpu

    facts = {
        "jfrail": jfrail.__version__,
        "jax": jax.__version__,
        "devices": [f"{device.platform}:{device.id} ({device.device_kind})" for device in jax.local_devices()],
        "cores": core_count(),
        "floats": str(jax.dtypes.canonicalize_dtype(float)),
        "cache": str(cache_folder() or "off"),
    }
    lines = (f"{name:<9}{', '.join(fact) if isinstance(fact, list) else fact}" for name, fact in facts.items())
    terminal.show(files.json_text(facts) if as_json else "\n".join(lines))
    if on_cpu():
        terminal.notes(["No GPU is in use. For an NVIDIA GPU, install jfrail with the extra cuda12 or cuda13."])
