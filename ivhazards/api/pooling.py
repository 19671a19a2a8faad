"""`pool`, which is not built yet."""


def pool() -> None:
    raise NotImplementedError
