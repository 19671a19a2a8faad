"""Array helpers, sums over risk sets, low-rank weights and root finding."""
