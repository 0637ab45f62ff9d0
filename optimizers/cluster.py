"""Work on a Dask cluster. What all tasks share, such as a model, travels to each worker once."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import soqn
from soqn import InputError, SoqnError, SoqnWarning
from soqn.evaluation import SOLVER_VERSION
from soqn.interrupts import interruptible
from soqn.objective import Assessment

from .problem import PosedProblem
from .spaces.space import Policy

if TYPE_CHECKING:
    from distributed import Client

Cluster = Any  # a scheduler's address or a distributed.Client; Dask is optional, so its type can't be named

_CONNECT_SECONDS = 5
_LARGEST_CHUNK, _CHUNKS_PER_THREAD = 64, 4


class DeadlyTask(SoqnError):
    """A task that ends each worker that takes it."""


@contextmanager
def connect(cluster: Cluster) -> Iterator[Client]:
    """A client that is passed in stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask. Install it with: pip install distributed") from None
    if isinstance(cluster, str) and cluster.strip():
        try:
            with interruptible():
                client = Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Can't reach a Dask scheduler at '{cluster}' ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints, such as tcp://127.0.0.1:8786."
            ) from None
    elif isinstance(cluster, Client) and cluster.status == "running":
        client = cluster
    else:
        raise InputError(f"cluster is {cluster!r:.60}, but must be a scheduler's address or an open Dask client.")
    try:
        if not count_threads(client):
            warnings.warn("The cluster has no workers yet. Waiting for one.", SoqnWarning, stacklevel=2)
        yield client
    finally:
        if client is not cluster:
            client.close()


def refuse_workers(workers: int | None) -> None:
    if workers is not None:
        raise InputError("Give either workers or cluster, not both: a cluster has workers of its own.")


def count_threads(client: Client) -> int:
    return sum(client.nthreads().values())


def share(client: Client, thing: object) -> Any:
    """A future for `thing`. Unlike scattered data, it can be made again when the workers that held it are gone."""
    return client.submit(_unpack, pack(thing), _versions(), pure=False)


def pack(thing: object) -> bytes:
    """For another process. Lambdas and what a script or a notebook defines travel as code."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(thing))
    except Exception as error:  # pickling runs users' code
        raise InputError(
            f"An objective or a searcher can't be sent to other processes ({error}). Let it open files, locks "
            "and connections when it is called, or work in one process: workers=1, and no cluster."
        ) from None


def result_of(future: Any) -> Any:
    from distributed import CancelledError, KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise DeadlyTask("Each worker that took one of the tasks died. Check their memory limit and logs.") from None
    except CancelledError:
        raise SoqnError("The cluster dropped the work. Check that its scheduler is running, and start again.") from None


class ClusterPool:
    def __init__(self, client: Client, problem: PosedProblem) -> None:
        self._client, self._problem = client, share(client, problem)
        self.workers = max(1, count_threads(client))

    def assess(self, policies: Sequence[Policy]) -> Iterator[Assessment]:
        size = min(_LARGEST_CHUNK, len(policies) // (_CHUNKS_PER_THREAD * self.workers) + 1)
        chunks = [policies[start : start + size] for start in range(0, len(policies), size)]
        futures = [self._client.submit(_assess, self._problem, tuple(chunk), pure=False) for chunk in chunks]
        try:
            for future in futures:
                assessments, error = result_of(future)
                yield from assessments
                if error:
                    raise error
        finally:
            for future in futures:
                future.release()


def _versions() -> str:
    return f"soqn {soqn.__version__} (solver {SOLVER_VERSION})"


def _unpack(packed: bytes, versions: str) -> Any:
    if versions != _versions():
        raise InputError(f"A worker has {_versions()}, but this machine has {versions}. Install the same on all.")
    try:
        return pickle.loads(packed)
    except ImportError as error:
        raise InputError(f"A worker can't load the objective or the searcher ({error}). Install it there.") from None


def _assess(problem: PosedProblem, policies: Sequence[Policy]) -> tuple[list[Assessment], Exception | None]:
    """The policies before a failing one still count, as they do on one machine."""
    assessments: list[Assessment] = []
    try:
        for policy in policies:
            assessments.append(problem.assess(policy))
    except Exception as error:
        return assessments, error
    return assessments, None
