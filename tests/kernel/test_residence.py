import pytest

from ensembles.engines import loop_call
from ensembles.kernel import residence
from tests.helpers import assert_same_bits, changed, community, run_bare

ROUGH = changed(
    community(9),
    observe={"pair": "x0*x8"},
    persistence={"threshold": 0.1},
    noise={"kind": "additive", "intensity": 0.2, "correlation": 0.3},
)
CASES = {
    "hits of zero": ROUGH,
    "held at zero": changed(ROUGH, run={"at_zero": "absorb"}),
    "a late arrival": changed(ROUGH, drift={"x4": "0.3 - x4"}, initial={"x4": 0}),
    "absorbed in logs": changed(
        community(9, scheme="log_euler"), persistence={"threshold": 0.1, "absorb": True}
    ),
    "an auxiliary variable beside logs": changed(
        community(9, scheme="log_euler"),
        auxiliary={"z": "x0 - 1 - z"},
        drift={"x3": "x3*(z - x3)"},
        initial={"z": 0},
        observe={"pair": "x0 + x8"},
        persistence={"threshold": {"pair": 0.3, "x3": 0.1}, "absorb": True},
    ),
    "stages": changed(ROUGH, noise=None, initial={"x1": {"uniform": [0.01, 1]}}),
}


@pytest.mark.parametrize("case", CASES)
def test_memory_and_registers_give_the_same_bits(monkeypatch, case):
    monkeypatch.setattr(loop_call, "compiled_loop", loop_call.compiled_loop.__wrapped__)
    monkeypatch.setattr(residence, "_MOST_IN_REGISTERS", 0)
    in_memory = run_bare(CASES[case])
    monkeypatch.setattr(residence, "_MOST_IN_REGISTERS", 100)
    assert_same_bits(in_memory, run_bare(CASES[case]))
    assert in_memory.extinction_time.notnull().any()
    assert not in_memory.failed.any()
