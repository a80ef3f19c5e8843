import subprocess
import sys


def test_the_bar_leaves_multiprocessing_and_threads_alone():
    code = (
        "import multiprocessing, threading; from fbifast.display import progress\n"
        "progress.DELAY_SECONDS, progress._someone_is_watching = 0, lambda: True\n"
        "bar = progress.Progress(4, label='torus'); bar.update(1); bar.update(2); bar.close()\n"
        "print(multiprocessing.get_start_method(allow_none=True), threading.active_count())"
    )
    result = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True)
    assert result.stdout == "None 1\n"
    assert "torus 1 of 4" in result.stderr
