"""Work on a Dask cluster. Results come back to the caller, so workers need no shared disk."""

import contextlib
import math
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jfrail.errors import InputError, argument, on_command_line, wording_for
from jfrail.runtime import planning, settings, shipping

_SECONDS_TO_CONNECT = 10
# A GPU's task holds at most this many of a CPU's, so that a lost worker loses little.
_MOST_WIDENING = 64


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, the given client, or None for no scheduler."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        import distributed
    except ImportError:
        raise InputError(f"{argument('scheduler')} needs Dask. Install jfrail with the extra 'cluster'.") from None
    try:
        client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}. Check the address.") from None
    with client:
        yield client


def task_size(client: Any, rows: int, narrow: int) -> int:
    """The rows in one task: `narrow` for workers on CPUs, and an equal part of all `rows` for workers with GPUs."""
    is_wide = client.run(_plans_wide, planning.request(), on_error="ignore")
    if not is_wide or not all(is_wide.values()):
        return narrow
    part = math.ceil(rows / len(is_wide))
    return min(max(part, narrow), _MOST_WIDENING * narrow)


def _plans_wide(request: planning.Request) -> bool:
    with planning.requested(request.device, request.memory):
        return planning.plan_for(math.inf).wide


def as_finished(
    client: Any, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """Each item's position and `function(shared, item)`. Few are under way at once, so memory stays level.

    Workers take on the caller's JAX settings, request and wording, and each plans for its own devices. Only `shared`
    may hold a user's own code, and each worker has one copy.
    """
    from concurrent.futures import CancelledError

    import distributed

    # As the result of a task, unlike scattered data, it is made again if its worker is lost.
    shared_future = client.submit(_identity, _Shared.of(shared), pure=False)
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


class _Shared:
    """What all tasks of a job need. It stays a pickle until a worker uses it, so the scheduler never opens it."""

    def __init__(
        self, pickled: bytes, jax_settings: settings.Settings, request: planning.Request, command_line: bool
    ) -> None:
        self.command_line = command_line
        self.request = request
        self.jax_settings = jax_settings
        self._pickled = pickled
        self._value: Any = None
        self._opening = threading.Lock()

    @classmethod
    def of(cls, value: Any) -> "_Shared":
        try:
            return cls(shipping.dumps(value), settings.for_another_process(), planning.request(), on_command_line())
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"Your law or prior cannot be sent to the cluster: {error}. "
                "Let it refer only to functions, numbers and arrays, or run without a scheduler."
            ) from None

    def value(self) -> Any:
        """The same object for every task, so that a user's law is one class and compiles once."""
        with self._opening:
            if self._value is None:
                try:
                    self._value = pickle.loads(self._pickled)
                except ImportError as error:
                    raise InputError(f"A worker of the cluster lacks a library: {error}. Install it there.") from None
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return _Shared, (self._pickled, self.jax_settings, self.request, self.command_line)


def _identity(value: Any) -> Any:
    return value


def _call(function: Callable[[Any, Any], Any], shared: _Shared, item: _Sealed) -> Any:
    import distributed

    threads = distributed.get_worker().state.nthreads
    asked = shared.request
    with (
        settings.applied(shared.jax_settings),
        planning.requested(asked.device, asked.memory, sharers=threads),
        wording_for(command_line=shared.command_line),
    ):
        return function(shared.value(), item.value)
