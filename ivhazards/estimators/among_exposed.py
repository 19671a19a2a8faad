"""What to tell the reader of an effect among the exposed, which compares each with exposure 0."""

from __future__ import annotations

import numpy as np

from ..data.sample import Sample
from ..numerics.arrays import Array, is_binary


def uncentred_exposure(sample: Sample) -> list[str]:
    cautions = []
    for name, values in zip(sample.names.exposure, sample.exposure, strict=True):
        low, high = values.min(), values.max()
        if not low <= 0 <= high:
            centre = low if is_binary(values) else float(f"{np.median(values):.3g}")
            shift = f"- {centre:g}" if centre > 0 else f"+ {-centre:g}"
            cautions.append(
                f'method="g" compares each subject with exposure 0, but {name} runs from {low:g} '
                f"to {high:g}. Reaching that far can multiply the standard error, and leave "
                "robust_confint() unbounded. Centre it at a value of interest, as in "
                f"I({name} {shift})."
            )
    return cautions


def curve_notes(exposures: Array) -> list[str]:
    note = (
        "For exposures other than 0, the curves assume that the effect among the exposed "
        "holds for everyone."
    )
    return [note] if exposures.any() else []
