"""Simulation studies, and the validation page that is written from them."""
