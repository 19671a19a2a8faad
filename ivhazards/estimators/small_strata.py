"""Strata so small that estimating an intercept for each one harms the fit."""

from __future__ import annotations

import numpy as np

from ..data.sample import Sample

# In strata of m subjects, residuals lack a share of about 1/m of their variance.
_SMALL = 15
_MANY = 10  # fewer strata of that size are just a small sample


def small_strata_size(sample: Sample) -> float | None:
    """The mean size of the strata, if there are many and it is small. One subject tells nothing."""
    sizes = np.zeros(0) if sample.strata is None else np.bincount(sample.strata)
    sizes = sizes[sizes > 1]
    return float(sizes.mean()) if len(sizes) >= _MANY and sizes.mean() < _SMALL else None


def small_strata_cautions(sample: Sample) -> list[str]:
    """Clusters that hold whole strata give the right standard errors."""
    strata, cluster = sample.strata, sample.cluster
    if strata is None or (size := small_strata_size(sample)) is None:
        return []
    if cluster is not None:
        of_stratum = np.zeros(strata.max() + 1, dtype=cluster.dtype)
        of_stratum[strata] = cluster
        if (of_stratum[strata] == cluster).all():
            return []
    return [
        f"The strata average only {size:.1f} subjects, which makes the standard errors too small. "
        "Give the strata as cluster= too, or merge them."
    ]
