"""How often the rule at zero had something to do."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.model import functions as fn
from ensembles.model.equations import Model
from ensembles.model.subjects import Subject
from ensembles.recorders.minimum import lesser
from ensembles.recorders.recorder import Output, Phase, Reading, Recorder, Rule, Start, Tally
from ensembles.schemes.boundary import has_noise_at_zero
from ensembles.schemes.firing import drawn_on, may_overdraw
from ensembles.schemes.update import NOW


class ZeroHits(Recorder):
    def outputs(self, subject: Subject, model: Model) -> tuple[Output, ...]:
        text = "the number of steps that went below zero"
        return (Output("zero_hits", text, survives_failure=True),) if subject.variable else ()

    def slots(self, start: Start) -> Mapping[str, Flags]:
        return {"zero_hits": start.was_clipped}

    def step(self, reading: Reading) -> Iterator[Rule]:
        hits = reading.slot("zero_hits")
        yield Rule(((hits, hits + reading.steps_below_zero),), Phase.MOVED, reading.at_zero)

    def results(self, tally: Tally) -> tuple[Floats, ...]:
        return (tally.slot("zero_hits"),)


class NoiseCutoffs(Recorder):
    """Noise that does not vanish at zero would take a variable across, or lift it off."""

    def outputs(self, subject: Subject, model: Model) -> tuple[Output, ...]:
        variable = subject.variable
        if not variable or variable.may_be_negative or not has_noise_at_zero(model, subject.index):
            return ()
        text = "the start of the first step in which the rule at zero cut off the noise; else NaN"
        return (Output("noise_cutoff_time", text, survives_failure=True),)

    def slots(self, start: Start) -> Mapping[str, float]:
        return {"cut_off_at": math.inf}

    def step(self, reading: Reading) -> Iterator[Rule]:
        first = reading.slot("cut_off_at")
        earliest = fn.Where(reading.noise_was_cut_off, lesser(NOW, first), first)
        yield Rule(((first, earliest),), Phase.MOVED, reading.at_zero)

    def results(self, tally: Tally) -> tuple[Floats, ...]:
        first = tally.slot("cut_off_at")
        return (tally.time_of(np.where(first < math.inf, first, math.nan)),)


class Overdraws(Recorder):
    """An event whose rate is not zero where there are too few for it."""

    def outputs(self, subject: Subject, model: Model) -> tuple[Output, ...]:
        events, i = model.events if model.is_counted else (), subject.index
        if not any(i in drawn_on(model, e) and may_overdraw(model, e, i) for e in events):
            return ()
        text = "the first event, counted from 1, that asked for more than there was; else NaN"
        return (Output("overdrawing_event", text, survives_failure=True),)

    def step(self, reading: Reading) -> Iterator[Rule]:
        first = reading.slot("overdrawn_by")
        earliest = fn.Where(first, first, reading.overdrawn_by)
        yield Rule(((first, earliest),), Phase.MOVED, reading.at_zero)

    def results(self, tally: Tally) -> tuple[Floats, ...]:
        first = tally.slot("overdrawn_by")
        return (np.where(first > 0, first, math.nan),)
