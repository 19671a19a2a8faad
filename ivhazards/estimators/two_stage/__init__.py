"""The two-stage estimators of Tchetgen Tchetgen et al. (2015), on both scales.

`substitution` and `control_function` say what the regressors are, and `additive` and `cox` regress
the outcome on them.
"""
