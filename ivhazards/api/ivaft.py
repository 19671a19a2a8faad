"""`ivaft`, which is not built yet."""


def ivaft() -> None:
    raise NotImplementedError
