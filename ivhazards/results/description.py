"""What was fitted to which data, in words."""

from __future__ import annotations

import numpy as np

from ..formula.messages import count
from ..specification import Specification

_FEW_CLUSTERS = 20


def describe(model: Specification) -> list[tuple[str, str]]:
    """The formula, each term's role, and the counts."""
    design, sample, roles = model.design, model.sample, model.design.roles
    counts = [count(sample.n, "subject"), count(int(sample.event.sum()), "event")]
    if sample.cluster is not None:
        counts.append(count(int(sample.cluster.max()) + 1, "cluster"))
    if design.predictors.weights is not None:
        counts.append("weighted")
    counts.append(f"{count(design.n_dropped, 'row')} dropped as missing")
    lines = [
        ("Formula", " ".join(design.formula.split())),
        ("Exposure", ", ".join(roles.exposure)),
        ("Instrument" + "s" * (len(roles.instruments) > 1), ", ".join(roles.instruments)),
        ("Covariates", ", ".join(roles.covariates) or "none"),
        *((name.replace("_", " ").capitalize(), text) for name, text in model.given.items()),
        ("Data", ", ".join(counts)),
    ]
    if sample.first_stage_sample is not None:
        lines.append(("First stage", f"a separate sample of {sample.first_stage_sample.n:,}"))
    return lines


def standing_cautions(model: Specification) -> list[str]:
    """Reasons for doubt that can be seen before anything is estimated."""
    sample, cautions = model.sample, []
    for name, values in zip(sample.names.exposure, sample.exposure, strict=False):
        low, high = values.min(), values.max()
        if model.method.compares_with_zero and not low <= 0 <= high:
            centre = low if len(np.unique(values)) == 2 else float(f"{np.median(values):.3g}")
            shift = f"- {centre:g}" if centre > 0 else f"+ {-centre:g}"
            cautions.append(
                f'method="g" compares each subject with exposure 0, but {name} runs from {low:g} '
                f"to {high:g}. Centre it at a value of interest, as in I({name} {shift})."
            )
    if sample.cluster is not None and (clusters := sample.cluster.max() + 1) < _FEW_CLUSTERS:
        cautions.append(
            f"With only {clusters} clusters the standard errors may be much too small. "
            "Compare them with jackknife()."
        )
    return cautions
