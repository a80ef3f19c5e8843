import subprocess
import sys

import pytest

from fbifast.checks import memory

MB = 10**6


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out a process's cgroup files on a machine with 8 GB free, and returns the memory found."""
    monkeypatch.setattr(memory, "_SELF", tmp_path)
    monkeypatch.setattr(memory, "_free_in_machine", lambda: 8000 * MB)

    def lay_out(cgroup, mount, files):
        line = "30 20 0:25 {} {} rw shared:4 - {} cgroup {}\n".format(mount[0], tmp_path / "fs", *mount[1:])
        for name, content in {"../cgroup": cgroup, "../mountinfo": line, **files}.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{content}\n")
        return memory.available_memory()

    return lay_out


def test_the_tightest_of_nested_cgroups_counts_less_its_use(machine):
    files = {
        "jobs/memory.max": 900 * MB,
        "jobs/memory.current": 800 * MB,
        "jobs/memory.stat": f"anon {500 * MB}\nactive_file {100 * MB}\ninactive_file {200 * MB}",
        "jobs/7/memory.max": 600 * MB,
        "jobs/7/memory.current": 100 * MB,
        "jobs/7/step/memory.max": "max",
    }
    assert machine("0::/jobs/7/step", ("/", "cgroup2", "rw"), files) == 400 * MB


def test_a_container_that_sees_only_its_own_version_1_cgroup(machine):
    files = {"memory.limit_in_bytes": 500 * MB, "memory.usage_in_bytes": 200 * MB}
    assert machine("5:cpu:/a\n4:memory:/docker/abc", ("/docker/abc", "cgroup", "rw,memory"), files) == 300 * MB


def test_a_full_cgroup_leaves_nothing_and_an_unlimited_one_everything(machine):
    assert machine("0::/", ("/", "cgroup2", "rw"), {"memory.max": MB, "memory.current": 2 * MB}) == 0
    assert machine("0::/", ("/", "cgroup2", "rw"), {"memory.max": "max"}) == 8000 * MB


@pytest.mark.parametrize(("limit", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_ulimit_counts_less_what_the_process_holds(limit, used):
    code = (
        "import resource, psutil; from fbifast.checks.memory import available_memory\n"
        f"most = psutil.Process().memory_info().{used} + {200 * MB}\n"
        f"resource.setrlimit(resource.{limit}, (most, most)); print(available_memory())"
    )
    assert int(subprocess.check_output([sys.executable, "-P", "-c", code])) == pytest.approx(200 * MB, rel=0.05)
