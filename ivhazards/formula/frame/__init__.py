"""The rows that are used, and their outcome."""
