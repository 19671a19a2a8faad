"""One file for each section of the performance page."""
