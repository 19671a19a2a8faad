"""The sizes beyond which a formula is refused."""

from ..errors import DataError, FormulaError

MAX_CHARACTERS = 100_000
MAX_NESTING = 50
MAX_COLUMNS = 2_000
MAX_SEQUENCE = 100_000
MAX_DEGREE = 20
# Variances multiply several columns together, and the product has to fit in a float.
MAX_MAGNITUDE = 1e50
# The time that formulaic takes to code an interaction is cubic in the margins that it lacks.
MAX_FACTORS_WITHOUT_MARGINS = 7


def too_wide(cause: str, remedy: str) -> FormulaError:
    """The error for a design with too many columns."""
    return FormulaError(f"{cause}, and the limit is {MAX_COLUMNS:,} design columns. {remedy}")


def check_magnitude(name: str, size: float) -> None:
    """Refuse a column whose values are of a size that the estimators cannot compute with."""
    if size > MAX_MAGNITUDE or 0 < size < 1 / MAX_MAGNITUDE:
        raise DataError(
            f"`{name}` has values of size {size:.0e}, whose products a float cannot hold. Rescale "
            f"it to between {1 / MAX_MAGNITUDE:.0e} and {MAX_MAGNITUDE:.0e}."
        )
