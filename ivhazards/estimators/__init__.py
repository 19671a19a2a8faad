"""One published method a file: from arrays to estimates and their influences."""
