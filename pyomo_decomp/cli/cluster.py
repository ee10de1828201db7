"""The flags that put the blocks on a Dask cluster."""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.report.extras import import_extra

#: Seconds to wait for a scheduler to answer.
PATIENCE = 10


def add_cluster_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="Solve the blocks on this Dask scheduler's workers.")
    parser.add_argument(
        "--workers", type=int, metavar="N", help="Start N Dask workers here; with --scheduler, wait until it has N."
    )


@contextmanager
def client_for(arguments: Namespace) -> Iterator[Any]:
    """`None` without either flag."""
    address, count = arguments.scheduler, arguments.workers
    if address is None and count is None:
        yield None
        return
    if count is not None and count < 1:
        raise InputError(f"--workers must be 1 or more, not {count}.")
    dask = import_extra("distributed", "dask", "A cluster")
    if address is None:
        import_extra("cryptography", "dask", "A local cluster")
        # Other users of the machine can reach a loopback port too, so the cluster admits only its own temporary key.
        access = {"host": "127.0.0.1", "security": True, "dashboard_address": None}
        local = access | {"silence_logs": logging.CRITICAL, "memory_limit": 0}
        with (
            dask.LocalCluster(n_workers=count, threads_per_worker=1, **local) as cluster,
            dask.Client(cluster) as client,
        ):
            yield client
        return
    try:
        client = dask.Client(address, timeout=PATIENCE)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        if count is not None:
            client.wait_for_workers(count)
        yield client
