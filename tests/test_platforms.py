"""What other systems need, as far as this one can tell."""

import subprocess
import tomllib
from unittest.mock import patch

import pytest
from packaging.requirements import Requirement

import ensembles
from ensembles.experiment.loading import read_experiment
from ensembles.kernel import machine
from ensembles.kernel.builder import Function
from ensembles.workflow.labels import check_swept_names
from tests.helpers import ROOT, gbm


@pytest.mark.parametrize(("cpu", "is_allowed"), [("x86_64", False), ("arm64", True)])
def test_intel_macs_are_held_to_the_last_llvmlite_with_a_wheel(cpu, is_allowed):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    mac = {"sys_platform": "darwin", "platform_machine": cpu}
    own = [r for r in map(Requirement, listed) if r.name == "llvmlite"]
    limits = [r.specifier for r in own if not r.marker or r.marker.evaluate(mac)]
    assert all("0.45.1" in limit for limit in limits)
    assert all("0.46.0" in limit for limit in limits) is is_allowed


def test_a_device_name_is_refused_on_windows_alone():
    experiment = read_experiment(gbm("Con", 0.1, t_end=1) | {"sweep": {"Con": [1, 2]}})
    check_swept_names(experiment)
    refused = pytest.raises(ensembles.ExperimentError, match=r"sweep\.Con: Windows")
    with patch("sys.platform", "win32"), refused:
        check_swept_names(experiment)


def test_on_windows_a_large_frame_finds_the_stack_probe():
    """The code is never run."""
    code = Function()
    code.do(f"store volatile {code.local_array('double', 4096).pointer}, ptr null")
    windows = machine.llvm.Target.from_triple("x86_64-pc-windows-msvc").create_target_machine()
    assert "__chkstk" in windows.emit_assembly(machine.llvm.parse_assembly(code.text()))
    ntdll = type("Library", (), {"__chkstk": 0x1234})
    with patch("sys.platform", "win32"), patch("ctypes.CDLL", return_value=ntdll):
        machine.Native(code, machine.current_target())
    assert machine.llvm.address_of_symbol("__chkstk") == 0x1234


def test_make_finds_the_environment_on_windows():
    command = ["make", "--dry-run", "--always-make", "run", "OS=Windows_NT"]
    planned = subprocess.check_output(command, cwd=ROOT, text=True)
    assert ".venv/Scripts/ensembles run" in planned
    assert "bin/" not in planned
