"""How influences pass through fitted models and through a recursion: docs/influences.md."""
