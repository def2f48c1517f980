"""The dataset of `analyze` as text and as JSON."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ensembles.reporting.numbers import aligned, shown
from ensembles.theory.reference import describe_state


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, np.ndarray | xr.DataArray):
        return _plain(np.asarray(value).tolist())
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _named(array: xr.DataArray) -> dict[str, Any]:
    return dict(zip(_plain(array[array.dims[0]]), _plain(array), strict=True))


def _each(analysis: xr.Dataset, dimension: str) -> Iterator[xr.Dataset]:
    return (analysis.isel({dimension: i}) for i in range(analysis.sizes.get(dimension, 0)))


def analysis_json(analysis: xr.Dataset) -> str:
    result: dict[str, Any] = {
        "equilibria": [_equilibrium(e) for e in _each(analysis, "equilibrium")]
    }
    if "along" in analysis.attrs:
        result["bifurcations"] = [
            {
                "kind": _plain(b.bifurcation_kind),
                "value": _plain(b.bifurcation_value),
                "state": _named(b.bifurcation_state),
            }
            for b in _each(analysis, "bifurcation")
        ]
    for name in ("exact_noise_limit", "sufficient_noise_limit", "step_limit"):
        if name in analysis:
            result[name] = _named(analysis[name])
    if "scheme_rate" in analysis:
        result["dt"], result["scheme_rate"] = _plain(analysis["dt"]), _named(analysis.scheme_rate)
    for name in ("ms_rate_bound", "linear_noise_covariance"):
        if name in analysis:
            result[name] = _plain(analysis[name])
    result["notes"] = json.loads(analysis.attrs["notes"])
    return json.dumps(result, indent=2, allow_nan=False)


def _equilibrium(one: xr.Dataset) -> dict[str, Any]:
    values = one.eigenvalues.values
    entry = {
        "state": _named(one.state),
        "eigenvalues": [[v.real, v.imag] for v in values[np.isfinite(values)].tolist()],
        **{name: _plain(one[name]) for name in ("stable", "kind", "dimension", "is_reference")},
    }
    if not np.isnan(one.ms_rate):
        entry["ms_rate"] = _plain(one.ms_rate)
    if "observed" in one:
        entry["observed"] = _named(one.observed)
    if "mode_rate" in one:
        entry["mode_rates"] = _plain(one.mode_rate)
    return entry


def analysis_text(analysis: xr.Dataset) -> str:
    species = _plain(analysis.species)
    count = analysis.sizes["equilibrium"]
    name = "Fixed points" if analysis.attrs["is_map"] else "Equilibria"
    which = "non-negative" if analysis.is_population.all() else "no species negative"
    lines = [f"{name} ({which}): {count or 'none'}"]
    for one in _each(analysis, "equilibrium"):
        mark = "   ← x*" if one.is_reference else ""
        lines.append(f"\n  {describe_state(species, one.state.values)}{mark}")
        lines += [f"    {line}" for line in _details(one)]
    sections = [
        "\n".join(lines),
        *_tables(analysis, species),
        "\n".join(json.loads(analysis.attrs["notes"])),
    ]
    return "\n\n".join(section for section in [analysis.attrs["title"], *sections] if section)


def _details(one: xr.Dataset) -> Iterator[str]:
    kind, size = one["kind"].item(), int(one.dimension)
    if kind == "singular":
        yield "singular point: the equations have no derivative here, so eigenvalues say nothing"
        return
    if kind == "continuum":
        shape = (
            "a line"
            if size == 1
            else f"lines of equilibria fill a set of dimension {size}, a continuum"
        )
        yield f"one point of {shape} of equilibria" if size == 1 else f"not isolated: {shape}"
    values = one.eigenvalues.values
    values = values[values.imag >= 0]
    listed = [f"{v.real:.6g}" + (f" ± {v.imag:.6g}i" if v.imag else "") for v in values[:8]]
    yield f"{kind}; eigenvalues {', '.join(listed)}{', …' * (len(values) > 8)}"
    if not np.isnan(rate := float(one.ms_rate)):
        yield (
            f"mean-square rate {rate:+.6g}: {'' if rate < 0 else 'not '}mean-square stable "
            "(locally)"
        )
    if "observed" in one:
        yield "observed: " + describe_state(_plain(one.observable), one.observed.values)
    if "mode_rate" in one:
        rates = one.mode_rate.values
        fastest = ", ".join(map(str, np.unravel_index(rates.argmax(), rates.shape)))
        turing = "Turing instability: " if kind == "sink" else ""
        if growing := int((rates > 0).sum()):
            yield (
                f"{turing}{growing} of {rates.size} modes grow, mode {fastest} fastest, at "
                f"{rates.max():+.6g}"
            )
        else:
            yield (
                f"none of the {rates.size} longest modes grows; the slowest, mode {fastest}, "
                f"has rate {rates.max():+.6g}"
            )


def _tables(analysis: xr.Dataset, species: list[str]) -> Iterator[str]:
    def cell(value: xr.DataArray) -> str:
        return shown(float(value), 6) or "none"

    if "intensity" in analysis.dims:
        rows = [
            [one.intensity.item(), cell(one.exact_noise_limit), cell(one.sufficient_noise_limit)]
            for one in _each(analysis, "intensity")
        ]
        yield "Largest noise with x* mean-square stable, the others as set:\n" + aligned(
            ["intensity", "exact limit", "proved by a diagonal Lyapunov function"], rows
        )
    if "scheme" in analysis.dims:
        steps = _plain(analysis["dt"]) if "dt" in analysis.dims else []
        rows = [
            [
                one.scheme.item(),
                cell(one.step_limit),
                *(cell(one.scheme_rate[i]) for i in range(len(steps))),
            ]
            for one in _each(analysis, "scheme")
        ]
        header = ["scheme", "largest stable dt", *(f"rate at dt = {dt:g}" for dt in steps)]
        yield "Mean-square behaviour of the schemes at x*:\n" + aligned(header, rows)
    if "linear_noise_covariance" in analysis:
        matrix = analysis.linear_noise_covariance
        rows = [[name, *map(cell, row)] for name, row in zip(species, matrix, strict=True)]
        yield "Stationary covariance at x* (linear-noise approximation):\n" + aligned(
            ["", *species], rows
        )
    if along := analysis.attrs.get("along"):
        rows = [
            [
                b.bifurcation_kind.item(),
                f"{float(b.bifurcation_value):.7g}",
                describe_state(species, b.bifurcation_state.values),
            ]
            for b in _each(analysis, "bifurcation")
        ]
        among = " (of isolated equilibria only)" * bool((analysis.dimension > 0).any())
        yield f"Bifurcations along {along}{among}:" + (
            f"\n{aligned(['kind', along, 'at'], rows)}" if rows else " none"
        )
