"""Risk sets and regressions, each written once and each giving its influences."""
