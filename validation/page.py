"""The studies in order, their stored figures, and the page that they make."""

from __future__ import annotations

import json
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

FOLDER = Path(__file__).parent
PAGE = FOLDER.parent / "docs" / "validation.md"
STUDIES = (
    "default_calls",
    "switching",
    "causes",
    "martinussen2017",
    "martinussen2019",
    "wang2018",
    "two_stage",
    "bands",
    "robust_estimators",
    "assumption_checks",
    "weak_instruments",
    "survival_curves",
    "review",
)


def study(name: str) -> ModuleType:
    return import_module(f"validation.studies.{name}")


def stored(name: str) -> dict[str, Any]:
    return dict(json.loads((FOLDER / "results" / f"{name}.json").read_text()))


def store(name: str, record: dict[str, Any]) -> None:
    text = json.dumps(record, indent=1, default=lambda value: value.item())
    rounded = json.loads(text, parse_float=lambda digits: float(f"{float(digits):.5g}"))
    (FOLDER / "results" / f"{name}.json").write_text(json.dumps(rounded, indent=1) + "\n")


def text() -> str:
    """The validation page, from the stored figures."""
    records = {name: stored(name) for name in STUDIES}
    machines = " and ".join(sorted({record["machine"] for record in records.values()}))
    minutes = sum(record["seconds"] * record["jobs"] for record in records.values()) / 60
    opening = (FOLDER / "opening.md").read_text().format(machines=machines, minutes=minutes)
    sections = [study(name).render(record["figures"]) for name, record in records.items()]
    return "\n\n".join(part.strip() for part in [opening, *sections]) + "\n"
