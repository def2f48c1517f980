import subprocess
import sys

from tests.helpers import SMALL_FILE

_RUN = """
import sys
from ensembles.cli import console
try:
    console()
finally:
    print("zarr" in sys.modules, "dask.array" in sys.modules, "scipy.stats" in sys.modules)
    from scipy.stats import qmc
"""


def test_the_command_loads_nothing_optional_yet_can_when_it_must(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL_FILE)
    command = [sys.executable, "-c", _RUN, "run", "small.toml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "False False False"
    assert (tmp_path / "results/small/figures/paths.pdf").exists()
