import re

from ensembles.reporting.mathml import Typesetter
from ensembles.reporting.names import stem_and_index
from tests.helpers import SIR, changed, events, system_of


def lines_of(experiment):
    [(heading, lines), *_] = Typesetter(system_of(experiment)).models(True, False)
    return heading, ["".join(line) for line in lines]


def test_an_equation_has_its_drift_and_its_noise_and_a_root_covers_a_whole_fraction():
    heading, lines = lines_of(changed(SIR, noise={"kind": "demographic"}, run={"t_end": 1}))
    assert heading == "With demographic noise (Itô)"
    plain = [re.sub(r"<[^>]+>", "", line) for line in lines]
    assert plain[2] == "dR=0.25Idt+0.25IdW2"
    assert re.search(r'class="root"[^>]*><mfrac>.*?<mi>N</mi></mrow></mfrac></mrow>', lines[0])


def test_names_are_printed_only_where_they_stay_apart():
    assert stem_and_index("sigma2", {"sigma2"}) == ("σ", "2")
    assert stem_and_index("sigma", {"sigma", "σ"}) == ("sigma", "")
    assert stem_and_index("x_1", {"x_1", "x1"}) == ("x_1", "")


def test_an_events_change_does_not_run_into_its_rate():
    bursts = events({"n": 5}, pair=("3", {"n": 2}), triple=("1/2", {"n": 3}))
    _, [line] = lines_of(bursts | {"run": {"t_end": 1}})
    assert re.sub(r"<[^>]+>", "", line).endswith("=2·3+3·12")
