"""Independent jobs through joblib, on this machine's cores or on a Dask cluster, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from joblib import Parallel, delayed, parallel_config
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError

Result = TypeVar("Result")


def run_all(jobs: Sequence[Callable[[], Result]], label: str, workers: int | None, dask: str | None) -> list[Result]:
    """Run the jobs on `workers` processes or on the Dask cluster at `dask`, and return their results in order."""
    console = Console(stderr=True)
    with (
        _backend(workers, dask),
        Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar,
    ):
        results = Parallel(return_as="generator", batch_size=1)(delayed(_on_one_thread)(job) for job in jobs)
        return list(bar.track(results, total=len(jobs), description=label))


def _on_one_thread(job: Callable[[], Result]) -> Result:
    """Run a job with BLAS on one thread. It rounds differently on several, and a local search would follow that."""
    import scipy.linalg  # noqa: F401  (the limit applies only to libraries that are loaded)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return job()


@contextmanager
def _backend(workers: int | None, dask: str | None) -> Iterator[None]:
    if dask is None:
        with parallel_config(n_jobs=workers or -1):
            yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--dask needs the extra of that name: pip install ".[dask]"') from error
    try:
        client = Client(dask, timeout=10)
    except ValueError as error:
        raise InputError(f"--dask {dask}: {error}") from error
    except OSError as error:
        raise RunError(f"no Dask scheduler answers at {dask}") from error
    with client, parallel_config(backend="dask", n_jobs=-1):
        yield
