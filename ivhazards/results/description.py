"""What was fitted to which data, in words."""

from __future__ import annotations

from ..specification import Specification
from ..wording import count


def describe(specification: Specification) -> list[tuple[str, str]]:
    """The formula, each term's role, and the counts."""
    design, sample, roles = specification.design, specification.sample, specification.design.roles
    given = specification.given.items()
    counts = [count(sample.n, "subject"), count(int(sample.outcome.event.sum()), "event")]
    if sample.n_clusters:
        counts.append(count(sample.n_clusters, "cluster"))
    if design.predictors.weights is not None:
        counts.append("weighted")
    counts.append(f"{count(design.n_dropped, 'row')} dropped as missing")
    lines = [
        ("Formula", " ".join(design.formula.split())),
        ("Exposure", ", ".join(roles.exposure)),
        (
            "Instruments" if len(roles.instruments) > 1 else "Instrument",
            ", ".join(roles.instruments),
        ),
        ("Covariates", ", ".join(roles.covariates) or "none"),
        *((name.replace("_", " ").capitalize(), text) for name, text in given),
        ("Data", ", ".join(counts)),
    ]
    if sample.first_stage_sample is not None:
        lines.append(("First stage", f"a separate sample of {sample.first_stage_sample.n:,}"))
    return lines


def standing_cautions(specification: Specification) -> list[str]:
    """Reasons for doubt that can be seen before anything is estimated."""
    estimator, sample = specification.method.estimator, specification.sample
    return [*specification.design.warnings, *estimator.data_cautions(sample)]
