"""Work on a Dask cluster. Results come back to the caller, so workers need no shared disk."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jfrail.errors import InputError

_SECONDS_TO_CONNECT = 10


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
        client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}. Check the address.") from None
    with client:
        yield client


def as_finished(
    client: Any, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """Each item's position and `function(shared, item)`. Few are under way at once, so memory stays level."""
    from concurrent.futures import CancelledError

    import distributed

    # As the result of a task, unlike scattered data, it is made again if its worker is lost.
    shared_future = client.submit(_identity, _Sealed(shared), pure=False)
    finishing = distributed.as_completed(loop=client.loop)
    under_way: dict[Any, int] = {}  # each future's position among the items
    next_position = 0
    try:
        while under_way or next_position < len(items):
            while next_position < len(items) and len(under_way) < _most_under_way(client):
                future = client.submit(_call, function, shared_future, _Sealed(items[next_position]), pure=False)
                under_way[future] = next_position
                finishing.add(future)
                next_position += 1
            finished = next(finishing)
            yield under_way.pop(finished), finished.result()
    except (distributed.KilledWorker, CancelledError, OSError) as error:
        raise InputError(f"The cluster lost the work: {error}. Run the same command again; a sweep resumes.") from None


def _most_under_way(client: Any) -> int:
    """Two tasks for each thread that the cluster has now, and two more in case it has none yet."""
    threads = sum(client.nthreads().values())
    return 2 * threads + 2


class _Sealed:
    """Keeps Dask from looking for tasks inside tuples."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _identity(value: Any) -> Any:
    return value


def _call(function: Callable[[Any, Any], Any], shared: _Sealed, item: _Sealed) -> Any:
    return function(shared.value, item.value)
