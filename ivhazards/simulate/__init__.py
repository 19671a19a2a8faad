"""The data-generating processes of the papers' simulation studies.

Each function takes the number of subjects `n` and a `seed`, and returns a DataFrame with these
columns. Its ``attrs["truth"]`` is the true effect, on the scale of the matching fit's `coef`.

======  ===============================================================
time    The time of the event or of censoring
status  1 for an event, 0 for censoring
x       The exposure
z       The instrument
u       The unmeasured confounder, which a real analysis would not have
======  ===============================================================
"""

from ._martinussen2017 import martinussen2017, martinussen2017_nonlinear
from ._martinussen2019 import martinussen2019
from ._wang2018 import wang2018

__all__ = ["martinussen2017", "martinussen2017_nonlinear", "martinussen2019", "wang2018"]
