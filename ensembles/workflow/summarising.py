"""From finished blocks and studies to the dataset's statistics."""

import json
from typing import Any

import numpy as np

from ensembles.model.conservation import totals_of
from ensembles.model.numeric import NumpyFunction
from ensembles.model.scope import TIME
from ensembles.model.thresholds import threshold_values
from ensembles.runner.plan import Plan
from ensembles.runner.starts import initial_values
from ensembles.statistics import path_statistics
from ensembles.statistics.catalogue import VARIABLES
from ensembles.statistics.crossings import CRITERIA, critical_values
from ensembles.statistics.intervals import BOUNDS, exact
from ensembles.statistics.outcome import Gathered, Outcome
from ensembles.statistics.precision import judged
from ensembles.statistics.series import QUANTILES, series_specs
from ensembles.statistics.step_bias import suggested_steps
from ensembles.store.layout import Layout
from ensembles.store.names import stored_name
from ensembles.store.store import Filled
from ensembles.studies.sensitivity import OUTCOMES
from ensembles.studies.step_advice import tried_step
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.box_statistics import BoxStatistics
from ensembles.workflow.distributions import distributions_left_out
from ensembles.workflow.labels import axis, filled

_STEPS_TRIED = 2


class Summary:
    """Gathers outcomes, and at the end gives the variables that they make."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self._plan, system, spec = plan, plan.system, plan.system.spec
        self._gathered = Gathered(plan.sweep.size, spec.variables, list(spec.observe))
        self._has_equilibrium = not np.isnan(plan.equilibrium).all()
        self._series = series_specs(layout, self._has_equilibrium)
        self.series = list(self._series.values())
        self._thresholds = threshold_values(system.subjects, plan.constants)
        self._levels = path_statistics.threshold_levels(self._thresholds, _largest_start(plan))
        known = Outcome(
            np.arange(plan.sweep.size), notes=[*plan.notes, *distributions_left_out(plan, layout)]
        )
        known.add("equilibrium", "species", exact(plan.equilibrium))
        if any(isinstance(spec.persistence.threshold_of(s.name), str) for s in system.subjects):
            known.add("extinction_threshold", "subjects", exact(self._thresholds))
        self.absorb(known)

    def absorb(self, outcome: Outcome) -> None:
        self._gathered.absorb(outcome)

    def of_box(self, reader: BoxReader) -> BoxStatistics:
        points = reader.points
        setup = self._plan.variant_at(int(points[0])).setup
        setting = path_statistics.Setting(
            subjects=setup.system.subjects,
            t_end=float(setup.clock.times[-1]),
            points=points,
            thresholds=self._thresholds[points],
            levels=self._levels,
            is_random=setup.is_random,
            with_covariance=self._has_equilibrium and setup.model.sources > 0,
            conserved=totals_of(setup.model),
        )
        return BoxStatistics(setup, self._plan.constants.take(points), setting, self._series)

    def attributes(self) -> dict[str, Any]:
        notes = [*self._plan.choices(), *self._plan.system.notes, *sorted(self._gathered.notes)]
        return {"notes": json.dumps(notes, ensure_ascii=False)}

    def precision(self) -> dict[str, str | int]:
        """Further attributes, once all paths are in."""
        return judged(self._plan, self._gathered.statistics) if self._plan.system.goals else {}

    def variables(self) -> list[Filled]:
        """Everything but the series, with the labels of the new axes."""
        gathered, sweep = self._gathered, self._plan.sweep
        self._suggest_steps()
        names, table = gathered.table()
        by_point = {"summary": (("statistic", "subject", "bound"), table), **gathered.variables}
        result = [
            filled(
                stored_name(name, sweep.names),
                (*sweep.names, *(stored_name(own, sweep.names) for own in axes)),
                values.reshape(sweep.shape + values.shape[1:]),
                VARIABLES[name],
            )
            for name, (axes, values) in sorted(by_point.items())
        ]
        for name in sweep.parameters:
            if (critical := critical_values(sweep, name, gathered.statistics)) is not None:
                axes = (
                    *(other for other in sweep.names if other != name),
                    "criterion",
                    "subject",
                    "bound",
                )
                text = f"the first value of {name} at which a rate passes 0, or the risk passes 50%"
                result.append(filled(f"critical_{name}", axes, critical, text))
        labels: dict[str, Any] = {
            "statistic": np.array(names, dtype=object),
            "subject": gathered.subjects,
            "bound": BOUNDS,
            "criterion": list(CRITERIA),
            "other_species": self._plan.system.spec.variables,
            "threshold_level": self._levels,
            stored_name("influenced", sweep.names): list(OUTCOMES),
            stored_name("quantile", sweep.names): QUANTILES,
        }
        used = {
            dimension
            for spec in (*self.series, *(own for own, _ in result))
            for dimension in spec.dimensions
        }
        return [*result, *(axis(name, values) for name, values in labels.items() if name in used)]

    def _suggest_steps(self) -> None:
        dt, order = np.empty((2, self._plan.sweep.size))
        for variant in self._plan.variants:
            dt[variant.points] = variant.setup.clock.dt
            order[variant.points] = variant.setup.weak_order
        statistics, outcome = self._gathered.statistics, Outcome(np.arange(len(dt)))
        if (bias := statistics.get("extinction_probability_bias")) is not None:
            # Less its bias, a probability is still one.
            risk = statistics["extinction_probability"][..., :1]
            bias += np.nan_to_num(np.clip(bias[..., :1], risk - 1, risk) - bias[..., :1])
            bias.clip(-1, 1, out=bias)
        steps = suggested_steps(statistics, self._thresholds, dt, order)
        for point in np.argsort(steps)[:_STEPS_TRIED].tolist():
            if np.isfinite(steps[point]) and not (steps < steps[point]).any():
                own = {name: values[[point]] for name, values in statistics.items()}
                steps[point] = tried_step(
                    self._plan, point, own, self._thresholds[[point]], steps[point]
                )
        outcome.add("suggested_dt", "system", exact(steps))
        self.absorb(outcome)


def _largest_start(plan: Plan) -> float:
    """Among the subjects with thresholds, at the first point; x* counts too."""
    system, model = plan.variants[0].setup.system, plan.system.skeleton
    first = plan.constants.take(np.array([0]))
    starts = initial_values(system, first, range(1 if system.spec.space else 16))
    states = np.column_stack([starts.reshape(len(starts), -1), plan.equilibrium[0]])
    known = {**first.at(0), TIME: 0.0, **dict(zip(model.state, states, strict=True))}
    values = NumpyFunction(s.value for s in system.subjects if s.threshold is not None)(known)
    return float(values[np.isfinite(values)].max(initial=0))
