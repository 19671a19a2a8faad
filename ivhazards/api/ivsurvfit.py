"""`ivsurvfit`, which is not built yet."""


def ivsurvfit() -> None:
    raise NotImplementedError
