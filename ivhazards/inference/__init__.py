"""From influences to variances, bands, tests and confidence sets."""
