"""From text to terms, and the role of each."""
