"""From an expression to its value, with R's operators and functions."""
