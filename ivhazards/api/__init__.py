"""The functions that users call: check the options, read the data, and wrap the result."""
