"""The last state as a logarithm, which keeps what would underflow."""

from collections.abc import Iterator

from ensembles.arrays import Floats
from ensembles.model.equations import Model
from ensembles.model.subjects import Subject
from ensembles.recorders.recorder import Output, Phase, Reading, Recorder, Rule, Tally


class LogFinal(Recorder):
    """For an engine that keeps the species as logarithms."""

    def outputs(self, subject: Subject, model: Model) -> tuple[Output, ...]:
        output = Output("log_final", "ln of the state at t_end (log schemes)")
        return (output,) if subject.is_population else ()

    def step(self, reading: Reading) -> Iterator[Rule]:
        yield Rule.setting(reading.slot("log_final"), reading.coordinate, Phase.CLOSE)

    def results(self, tally: Tally) -> tuple[Floats, ...]:
        return (tally.slot("log_final"),)


LOG_FINAL = LogFinal()
