"""A difference equation is its own scheme."""

from ensembles.model.equations import Model
from ensembles.schemes.update import StepScheme, Update, shaken_by


def _update(model: Model) -> Update:
    values = (image + shaken_by(model, model.noise_of(i)) for i, image in enumerate(model.drift))
    return Update(model, tuple(values))


ITERATION = StepScheme("map", "iteration of the map", float("inf"), float("inf"), _update)
