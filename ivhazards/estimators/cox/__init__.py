"""Estimators of a hazard ratio."""
