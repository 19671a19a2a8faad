"""Worked examples: each is a script, and is rendered to the Markdown page of the same name."""

NAMES = (
    "getting_started",
    "hrs",
    "hip",
    "liver",
    "vitamin_d",
    "smoking",
    "nhefs",
    "crossover",
    "mendelian_randomization",
    "coming_from_r",
)
