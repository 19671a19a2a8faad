"""The sizes beyond which a formula is refused."""

from __future__ import annotations

from ..errors import FormulaError

MAX_CHARACTERS = 100_000
MAX_NESTING = 50
MAX_COLUMNS = 2_000
MAX_SEQUENCE = 100_000
MAX_DEGREE = 20
# The time that formulaic takes to code an interaction is cubic in the margins that it lacks.
MAX_FACTORS_WITHOUT_MARGINS = 7


def too_wide(cause: str, remedy: str) -> FormulaError:
    """The error for a design with too many columns."""
    return FormulaError(f"{cause}, and the limit is {MAX_COLUMNS:,} design columns. {remedy}")
