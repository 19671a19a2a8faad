"""Turn terms into columns, with formulaic choosing each factor's coding."""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix  # type: ignore[import-untyped, unused-ignore]
from formulaic.transforms import TRANSFORMS  # type: ignore[import-untyped, unused-ignore]

from ..errors import DataError, FormulaError
from ..numerics.arrays import Array
from .design import Columns
from .factors import codes_for, levels_of
from .limits import MAX_COLUMNS, MAX_FACTORS_WITHOUT_MARGINS, too_wide
from .messages import Log, brief, plain, values_of
from .syntax import Node
from .terms import Term, encoded, label, placeholders, variables
from .values import PLACEHOLDERS, Value, check_not_numbers, date_error, numbers

# A product of variables, each with whether a factor leaves out its reference level.
Block = tuple[tuple[Node, bool], ...]
_MEASUREMENT = re.compile(r"\d+([.,]\d+)? ?[^\W\d][^\s\d]*|\d+([-/.])\d+\2\d+.*")


@dataclass(frozen=True, eq=False)
class Coding:
    """How one variable becomes columns. It is learnt from one sample and applied to any."""

    label: str
    kind: str
    levels: tuple[Any, ...] = ()
    contrast: pd.DataFrame | None = None
    shift: float = 0.0

    @property
    def is_factor(self) -> bool:
        """A factor with one level is coded as the constant that it is."""
        return self.kind in ("factor", "logical") and len(self.levels) > 1

    def width(self, reduced: bool = True) -> int:
        return max(1, len(self.levels) - (reduced and self.is_factor))

    def names(self, reduced: bool = True) -> list[str]:
        if self.kind != "matrix" and (not self.is_factor or (reduced and self.kind == "logical")):
            return [self.label]
        if reduced and self.contrast is not None:
            return [f"{self.label}[{plain(name)}]" for name in self.contrast.columns]
        if reduced and self.is_factor:
            return [f"{self.label}[T.{plain(level)}]" for level in self.levels[1:]]
        return [f"{self.label}[{plain(level)}]" for level in self.levels]

    def prepare(self, value: Value) -> Array:
        """The numbers, or the level codes, that `column` reads."""
        if self.kind == "logical" and value.kind == "logical":
            return value.data
        if self.kind in ("factor", "logical"):
            return codes_for(value, self.levels)
        if self.kind == "matrix" and value.levels == self.levels:
            return value.matrix()
        if self.kind == "matrix":
            raise DataError(f"`{self.label}` must have the same columns in both samples.")
        return numbers(value) - self.shift if self.shift else numbers(value)

    def column(self, data: Array, index: int, reduced: bool = True) -> Array:
        if self.kind == "matrix":
            return data[:, index]
        if not self.is_factor:
            return data
        if reduced and self.contrast is not None:
            return np.asarray(self.contrast.iloc[:, index], float)[data.astype(np.intp)]
        return data == index + reduced

    def level_values(self) -> dict[Any, tuple[float, ...]] | None:
        """The columns' values at each level."""
        if not self.is_factor:
            return None
        codes = np.arange(len(self.levels))
        table = np.column_stack([self.column(codes, j) for j in range(self.width())]).astype(float)
        return dict(zip(self.levels, map(tuple, table.tolist()), strict=True))


def learn_coding(node: Node, value: Value, log: Log) -> Coding:
    if value.kind == "date":
        raise date_error(value)
    if value.kind == "logical":
        return Coding(node.label, "logical", (False, True))
    if not value.has_levels:
        return Coding(node.label, value.kind, value.levels)
    if value.kind == "text":
        check_not_numbers(value, value.present())
    levels = levels_of(value)
    check_spelling(node.label, levels, log)
    if value.kind == "text" and sum(bool(_MEASUREMENT.fullmatch(v)) for v in levels) > 10:
        log.warn(
            f"`{node.label}` is text that looks like dates or measurements "
            f"({values_of(levels, 3)}), and each value gets its own column. Convert it to "
            f"numbers, or write factor({node.text}) to confirm."
        )
    coding = Coding(node.label, "factor", levels)
    if value.contrast in (None, "treatment") or len(levels) < 2:
        return coding
    contrast = getattr(TRANSFORMS["contr"], str(value.contrast))()
    table = pd.DataFrame(contrast.get_coding_matrix([plain(level) for level in levels]))
    prefix = "" if value.contrast == "poly" else f"{str(value.contrast)[0].upper()}."
    return replace(coding, contrast=table.add_prefix(prefix))


def check_spelling(name: str, levels: Sequence[Any], log: Log) -> None:
    """Warn of levels that look like one level typed two ways, or like a missing value."""
    spellings = defaultdict(list)
    for level in levels:
        if isinstance(level, str):
            spellings[" ".join(level.casefold().split())].append(level)
    if alike := [values_of(group) for group in spellings.values() if len(group) > 1]:
        log.warn(
            f"`{name}` has levels that differ only in case or padding, and they are kept apart: "
            f"{'; '.join(alike[:5])}. To merge them, use .str.strip().str.lower() on the column."
        )
    if blank := [level for key in sorted(PLACEHOLDERS - {"-"}) for level in spellings.get(key, [])]:
        log.warn(
            f"`{name}` has the level {values_of(blank)}, which is used as a category. If it "
            "stands for a missing value, replace it with None."
        )


def plan(
    terms: Sequence[Term], factors: frozenset[Node], codings: Mapping[Node, Coding]
) -> dict[Term, list[Block]]:
    """The blocks of each term, coded so that together with an intercept they have full rank."""
    spanned: set[frozenset[Node]] = {frozenset()}
    width = 0
    for term in sorted(terms, key=len):
        if math.prod(codings[v].width(v not in factors) for v in term) > MAX_COLUMNS + 1:
            raise _too_wide(terms, codings)
        # A term spans each of its margins: itself with any of its factors left out.
        margins = [frozenset(term)]
        for variable in factors.intersection(term):
            margins += [margin - {variable} for margin in margins]
        new = set(margins) - spanned
        spanned |= new
        width += sum(math.prod(codings[v].width() for v in margin) for margin in new)
        if width > MAX_COLUMNS:
            raise _too_wide(terms, codings)
        if len(new) > 2**MAX_FACTORS_WITHOUT_MARGINS:
            raise FormulaError(
                f"`{brief(label(term))}` crosses more than {MAX_FACTORS_WITHOUT_MARGINS} factors "
                "without their lower-order terms. Use * in place of :, or interaction(a, b, ...)."
            )
    return _blocks(tuple(terms), factors)


def _too_wide(terms: Sequence[Term], codings: Mapping[Node, Coding]) -> Exception:
    widest = max(terms, key=lambda term: math.prod(codings[v].width(False) for v in term))
    return too_wide(
        f"The design is too wide (its widest term is `{brief(label(widest))}`)",
        "Use fewer terms, or merge levels.",
    )


@lru_cache(maxsize=256)
def _blocks(terms: tuple[Term, ...], factors: frozenset[Node]) -> dict[Term, list[Block]]:
    blocks = {term: [tuple((v, True) for v in term)] for term in terms}
    if all(len(term) == 1 or factors.isdisjoint(term) for term in terms):
        return blocks
    # The choice depends only on which variables are factors, so two rows stand in for the data.
    codes = placeholders(terms)
    toy = {c: pd.Categorical([0, 1]) if v in factors else [0.0, 1.0] for v, c in codes.items()}
    matrix: Any = model_matrix(encoded(terms, codes), pd.DataFrame(toy), context={}, output="numpy")
    nodes = {code: variable for variable, code in codes.items()}
    by_variables = {frozenset(term): term for term in terms}
    for entry in matrix.model_spec.structure[1:]:
        term = by_variables[frozenset(nodes[factor.expr] for factor in entry.term.factors)]
        parts = [{nodes[f.factor.expr]: f.reduced for f in s.factors} for s in entry.scoped_terms]
        blocks[term] = [tuple((v, part[v]) for v in term if v in part) for part in parts]
    return blocks


def blocks_for(
    terms: Sequence[Term], codings: Mapping[Node, Coding], given: Sequence[Term] = ()
) -> list[Block]:
    """The blocks of `terms`, in a model that also holds the terms `given`."""
    everything = [*given, *terms]
    factors = frozenset(v for v in variables(everything) if codings[v].is_factor)
    planned = plan(everything, factors, codings)
    return [block for term in terms for block in planned[term]]


def check_width(blocks: Sequence[Block], codings: Mapping[Node, Coding]) -> None:
    if sum(math.prod(codings[v].width(r) for v, r in block) for block in blocks) > MAX_COLUMNS:
        raise _too_wide([tuple(v for v, _ in block) for block in blocks], codings)


def cells(block: Block, codings: Mapping[Node, Coding]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Each column's name, and its index within each variable. The first varies fastest, as in R."""
    choices = [list(enumerate(codings[v].names(reduced))) for v, reduced in reversed(block)]
    for cell in itertools.product(*choices):
        yield ":".join(name for _, name in cell[::-1]), tuple(index for index, _ in cell[::-1])


def columns(
    blocks: Sequence[Block], codings: Mapping[Node, Coding], data: Mapping[Node, Array], size: int
) -> Columns:
    """The matrix of `blocks`, from each variable's prepared data."""
    layout = [(block, *cell) for block in blocks for cell in cells(block, codings)]
    matrix = np.empty((size, len(layout)), order="F")
    for j, (block, name, indices) in enumerate(layout):
        parts = [codings[v].column(data[v], i, r) for (v, r), i in zip(block, indices, strict=True)]
        matrix[:, j] = parts[0]
        for part in parts[1:]:
            with np.errstate(all="ignore"):
                matrix[:, j] *= part
        if len(parts) > 1 and not np.isfinite(matrix[:, j]).all():
            raise DataError(f"The product `{brief(name)}` overflows. Rescale its variables.")
    return Columns(matrix, tuple(name for _, name, _ in layout))
