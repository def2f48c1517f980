"""The recorders of every run. Listing one here gives its outputs a place in the dataset."""

from ensembles.recorders.extinction import Extinction
from ensembles.recorders.minimum import Minimum
from ensembles.recorders.recorder import Recorder
from ensembles.recorders.time_average import TimeAverage
from ensembles.recorders.zero_hits import NoiseCutoffs, Overdraws, ZeroHits

RECORDERS: list[Recorder] = [
    Extinction(),
    Minimum(),
    TimeAverage(),
    ZeroHits(),
    NoiseCutoffs(),
    Overdraws(),
]
