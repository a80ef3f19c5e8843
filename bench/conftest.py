"""One BLAS thread, a private compile cache, the results file, and timing in turns."""

from itertools import count
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from . import baselines  # noqa: F401  (loads SciPy's BLAS, so that the limit on threads reaches it)
from .results import Results, describe_machine
from .timing import calls_per_turn, mean_seconds


@pytest.fixture(autouse=True, scope="session")
def controlled_environment(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setenv("FBIFAST_CACHE_DIR", str(tmp_path_factory.mktemp("kernels")))
        for library in ("OMP", "OPENBLAS", "MKL"):
            patch.setenv(f"{library}_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def results(request):
    measured = Results(describe_machine())
    yield measured
    session, options = request.session, request.config.option
    whole = {item.path.name for item in session.items} >= {p.name for p in Path(__file__).parent.glob("test_*")}
    narrowed = options.keyword or options.deselect or any("::" in word for word in request.config.args)
    interrupted = request.config.stash.get(_FINISHED, 0) < len(session.items) - 1
    measured.complete = whole and not (narrowed or interrupted or session.testsfailed)
    measured.write()


@pytest.fixture(autouse=True)
def topic(request, results):
    yield
    for target in results.targets:
        results.topics.setdefault(target.measure, request.node.path.stem.removeprefix("test_"))


_FINISHED = pytest.StashKey[int]()


def pytest_runtest_teardown(item):
    item.config.stash[_FINISHED] = item.config.stash.get(_FINISHED, 0) + 1


@pytest.fixture
def race(benchmark):
    """Time the sides in turns; pytest-benchmark times the first. Returns each side's best seconds a call.

    Every side must have been called already. `slow` names those that get only `slow_rounds` turns, and
    `calls` sets the length of a side's turn.
    """
    if benchmark.disabled:
        pytest.skip("timing is disabled")

    def run(sides, *, rounds, slow=(), slow_rounds=3, calls=None):
        first, *rivals = sides
        given = dict.fromkeys(slow, 1) | (calls or {})
        calls = {name: given.get(name) or calls_per_turn(side) for name, side in sides.items()}
        slow_turns = {rounds * turn // slow_rounds for turn in range(slow_rounds)}
        turns, counter = {name: [] for name in sides}, count()

        def rivals_turn():
            turn, call = divmod(next(counter), calls[first])
            for name in rivals:
                if call == 0 and (name not in slow or turn in slow_turns):
                    turns[name].append(mean_seconds(sides[name], calls[name]))

        benchmark.pedantic(sides[first], setup=rivals_turn, rounds=rounds * calls[first])
        turns[first] = np.reshape(benchmark.stats.stats.data, (rounds, -1)).mean(axis=1)
        benchmark.extra_info["seconds"] = best = {name: float(min(turns[name])) for name in sides}
        return best

    return run
