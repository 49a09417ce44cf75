"""Work on a Dask cluster. Results come back to the caller, so workers need no shared disk."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jfrail.errors import InputError


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, the given client, or None for no scheduler."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install jfrail with the extra 'cluster'.") from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}. Check the address.") from None
    with client:
        yield client


def _same(value: Any) -> Any:
    return value


def as_finished(
    client: Any, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """Each item's position and `function(shared, item)`. Few are under way at once, so memory stays level."""
    from concurrent.futures import CancelledError

    import distributed

    # As the result of a task, unlike scattered data, it is made again if its worker is lost.
    common = client.submit(_same, _Sealed(shared), pure=False)
    running, positions, submitted = distributed.as_completed(loop=client.loop), dict[Any, int](), 0
    try:
        while positions or submitted < len(items):
            while submitted < len(items) and len(positions) < 2 + 2 * sum(client.nthreads().values()):
                future = client.submit(_call, function, common, _Sealed(items[submitted]), pure=False)
                positions[future], submitted = submitted, submitted + 1
                running.add(future)
            future = next(running)
            yield positions.pop(future), future.result()
    except (distributed.KilledWorker, CancelledError, OSError) as error:
        raise InputError(f"The cluster lost the work: {error}. Run the same command again; a sweep resumes.") from None


class _Sealed:
    """Keeps Dask from looking for tasks inside tuples."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(function: Callable[[Any, Any], Any], shared: _Sealed, item: _Sealed) -> Any:
    return function(shared.value, item.value)
