import os
import signal

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from tests.built.cases import CASES, optimum
from tests.long_solves import test_cluster

pytestmark = pytest.mark.xdist_group("built cluster")
#: The same fixture, which gives this module a cluster of its own.
client = test_cluster.client


@pytest.mark.parametrize("strategy", CASES)
def test_workers_build_the_blocks_and_give_the_same_history(client, strategy):
    case, here = CASES[strategy], os.getpid()

    def build(key):
        assert os.getpid() != here
        return case["build"](key)

    remote, local = decomp.solve_blocks(**case | {"build": build}, executor=client), decomp.solve_blocks(**case)
    assert [(each.objective, each.bound) for each in remote.history] == [
        (each.objective, each.bound) for each in local.history
    ]
    assert remote.status == "optimal" and min(remote.traffic.values()) > 0 == max(local.traffic.values())


def test_an_error_on_a_worker_names_the_key(client):
    with pytest.raises(decomp.InputError, match="Block 0: build raised ZeroDivisionError"):
        decomp.solve_blocks(lambda key: 1 / key, [0], executor=client)


def test_a_killed_worker_costs_neither_this_solve_nor_an_earlier_result(client):
    case = CASES["price"]
    earlier, killed = decomp.solve_blocks(**case, executor=client), []

    def kill(record):
        if record.iteration == 2:
            killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGKILL)

    result = decomp.solve_blocks(**case, executor=client, callback=kill)
    assert killed and result.status == "optimal"
    for each in (earlier, result):
        assert sum(pyo.value(each.block(key).profit) for key in case["keys"]) == pytest.approx(optimum("price"))
