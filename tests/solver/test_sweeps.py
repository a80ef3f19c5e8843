import multiprocessing
import os
import pickle
import signal
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
import pytest
from plants import CIRCLE

import fbifast as fb
from fbifast.solver import sweeps

# z = (1 − sqrt(1 − 4·k·r²))/2 has a fold at r = 1/(2·sqrt(k)).
FOLD = fb.CenterManifoldProblem(["z"], ["-z + z^2 + k*(w1^2 + w2^2)"], CIRCLE, parameters={"k": 0.1})
VALUES = [{"k": 0.2}, {"k": "x"}, {"k": 1.0}, {}, {"q": 1}, 7, {"k": -3}]
POINTS = np.random.default_rng(0).uniform(-0.3, 0.3, (5000, 2))
SPAWN = multiprocessing.get_context("spawn")


def assert_solves(solution, k):
    assert solution.problem.parameters == {"k": k}
    exact = (1 - np.sqrt(1 - 4 * k * (POINTS**2).sum(axis=1))) / 2
    assert solution.state(POINTS)[:, 0] == pytest.approx(exact, abs=1e-8)


def assert_sweeps(executor):
    results = fb.sweep(FOLD, iter(VALUES), executor=executor, radius=1.0)
    assert len(results) == len(VALUES)
    for index, k in [(0, 0.2), (3, 0.1), (6, -3)]:
        assert_solves(results[index], k)
    assert all(isinstance(results[index], fb.ProblemError) for index in (1, 4, 5))
    assert isinstance(results[2], fb.ContinuationError) and results[2].cause == "fold"
    assert_solves(results[2].partial, 1.0)


def count_lowerings():
    from fbifast.codegen import lowering

    original, lowering.calls = lowering.lower, 0

    def counted(**arguments):
        lowering.calls += 1
        return original(**arguments)

    lowering.lower = sys.modules[fb.RegulatorProblem.__module__].lower = counted


def lowerings():
    from fbifast.codegen import lowering

    return lowering.calls


class Fatal(float):
    """Ends the worker process that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_threads_keep_every_result_in_order():
    assert_sweeps(None)
    assert fb.sweep(FOLD, [], radius=1.0) == []
    with ThreadPoolExecutor(1) as pool:
        (fixed,) = fb.sweep(FOLD, [{}], executor=pool, radius=1.0, annuli=3, order=2, nodes=16)
        assert [(patch.order, patch.nodes) for patch in fixed.patches] == [(2, 16)] * 3
        assert pool.submit(int).result() == 0


def test_a_worker_process_lowers_once_and_its_warnings_reach_the_caller():
    with ProcessPoolExecutor(1, mp_context=SPAWN, initializer=count_lowerings) as pool:
        assert_sweeps(pool)
        with pytest.warns(fb.AccuracyWarning, match=r"values\[0\]"):
            fb.sweep(FOLD, [{}], executor=pool, radius=1.0, tol=1e-17)
        assert pool.submit(lowerings).result() == 1


def test_a_dead_worker_loses_only_its_own_value(monkeypatch):
    original = ProcessPoolExecutor.submit

    def submit(pool, function, shipment, parameters, options):
        return original(pool, function, shipment, {"k": Fatal()} if parameters["k"] == 0.15 else parameters, options)

    monkeypatch.setattr(ProcessPoolExecutor, "submit", submit)
    with ProcessPoolExecutor(1, mp_context=SPAWN) as pool:
        first, dead, last = fb.sweep(FOLD, [{"k": 0.1}, {"k": 0.15}, {"k": 0.2}], executor=pool, radius=1.0)
    assert isinstance(dead, BrokenProcessPool)
    assert_solves(first, 0.1)
    assert_solves(last, 0.2)


def test_a_dask_cluster_starts_from_an_empty_cache(tmp_path, monkeypatch):
    from dask.distributed import Client, LocalCluster

    cache = tmp_path / "cache"
    monkeypatch.setenv("FBIFAST_CACHE_DIR", str(cache))
    settings = {"n_workers": 2, "threads_per_worker": 2, "local_directory": str(tmp_path / "dask")}
    with (
        LocalCluster(
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **settings,
        ) as cluster,
        Client(cluster) as client,
    ):
        assert not cache.exists()
        assert_sweeps(client.get_executor())
        assert_sweeps(client)
    assert any(path.is_file() for path in cache.rglob("*"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"radius": -1}, "radius"),
        ({"tol": 1e-6, "annuli": 3}, "not both"),
        ({"order": 0}, "order"),
        ({"values": {"k": [1, 2]}}, "list of mappings"),
        ({"values": [0.1, 0.2]}, "list of mappings"),
        ({"values": [{"K": 1}, {"K": 2, "k": 1}]}, "unknown parameter"),
        ({"executor": ThreadPoolExecutor}, "executor must be"),
        ({"problem": "cart.toml"}, "expected a"),
    ],
)
def test_a_mistake_common_to_all_values_is_raised(arguments, message):
    with pytest.raises(fb.ProblemError, match=message):
        fb.sweep(**{"problem": FOLD, "values": [{}], "radius": 1.0, **arguments})


@pytest.mark.usefixtures("interruptible")
def test_ctrl_c_keeps_what_is_finished_and_cancels_the_rest(monkeypatch):
    released, started = threading.Event(), []

    def solve(problem, **options):
        started.append(problem.parameters["k"])
        if len(started) == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            released.wait(30)
        return fb.solve(problem, **options)

    monkeypatch.setattr(sweeps, "solve", solve)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt) as interrupt:
            fb.sweep(FOLD, [{"k": k} for k in (0.1, 0.15, 0.2)], executor=pool, radius=1.0)
        released.set()
    assert_solves(interrupt.value.partial[0], 0.1)
    assert interrupt.value.partial[1:] == [None, None] and started == [0.1, 0.15]


def test_a_task_that_the_executor_cancels_is_reported():
    class Cancelling(Executor):
        def submit(self, *_):
            future = Future()
            future.cancel()
            return future

    (result,) = fb.sweep(FOLD, [{}], executor=Cancelling(), radius=1.0)
    assert type(result).__name__ == "CancelledError"


def test_problems_solutions_and_errors_pickle():
    problem = fb.examples.cart_pendulum()
    solution = fb.solve(problem, radius=1.0)
    errors = [
        fb.ContinuationError("ends", solution, 1.0, "fold"),
        fb.CompileError("no cc"),
        fb.OutsideDomainError("far"),
    ]
    errors += fb.sweep(FOLD, [{"k": "x"}], radius=1.0)
    problem_copy, solution_copy, error_copies = pickle.loads(pickle.dumps((problem, solution, errors)))
    assert [(type(e), str(e)) for e in error_copies] == [(type(e), str(e)) for e in errors]
    assert (error_copies[0].radius, error_copies[0].cause) == (1.0, "fold")
    for copy in (solution_copy, error_copies[0].partial, fb.solve(problem_copy, radius=1.0)):
        assert copy.problem == problem and (copy.input(POINTS) == solution.input(POINTS)).all()


def test_threads_share_one_problem_and_one_solution():
    # A fresh copy, so that the threads also race to lower, linearise and bind it.
    problem, barrier = pickle.loads(pickle.dumps(fb.examples.cart_pendulum())), threading.Barrier(4)
    shared = fb.solve(fb.examples.cart_pendulum(), radius=1.5)

    def work(_):
        barrier.wait(30)
        return [
            (s.state(POINTS).tobytes(), s.jacobian(POINTS).tobytes()) for s in (fb.solve(problem, radius=1.5), shared)
        ]

    with ThreadPoolExecutor(4) as pool:
        results = [result for both in pool.map(work, range(8)) for result in both]
    assert set(results) == {(shared.state(POINTS).tobytes(), shared.jacobian(POINTS).tobytes())}
