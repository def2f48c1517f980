from ensembles.engines import loop_call
from ensembles.kernel import machine
from tests.helpers import assert_same_bits, changed, community, run_bare


def test_code_compiled_in_haste_gives_the_same_bits_and_gives_way_to_better(monkeypatch):
    experiment = changed(community(9, scheme="log_euler"), persistence={"threshold": 0.1})
    careful, hastes, compiled = run_bare(experiment), [], machine._compiled

    def watched(text, target, in_haste):
        hastes.append(in_haste)
        return compiled(text, target, in_haste)

    afresh = machine.compiled_once(loop_call.compiled_loop.__wrapped__)
    monkeypatch.setattr(loop_call, "compiled_loop", afresh)
    monkeypatch.setattr(machine, "_compiled", watched)
    monkeypatch.setattr(machine, "_WORTH_HASTE", range(10**6))
    # A run is two tiles of 40 steps.
    monkeypatch.setattr(machine, "_TURNS_IN_HASTE", 100)
    assert_same_bits(careful, run_bare(experiment))
    assert hastes == [True]
    assert_same_bits(careful, run_bare(experiment))
    assert hastes == [True, False]
