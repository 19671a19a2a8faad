"""Immutable fits, tests and confidence sets."""
