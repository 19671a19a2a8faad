"""Subjects, their episodes of follow-up, and their outcomes, as arrays."""
