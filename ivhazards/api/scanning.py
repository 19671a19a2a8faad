"""`scan`, which is not built yet."""


def scan() -> None:
    raise NotImplementedError
