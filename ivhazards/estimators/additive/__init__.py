"""Estimators of a hazard difference."""
