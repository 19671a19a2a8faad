"""Time and memory, beside R on the same rows in the same run."""
