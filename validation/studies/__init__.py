"""One study a file. `compute(runner)` gives its figures, and `render(figures)` its section."""
