"""The models that are fitted before the effect."""
