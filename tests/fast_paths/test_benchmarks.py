"""The benchmarks' declarations and their page. Nothing is timed here."""

import json

from benchmarks import page
from benchmarks.jobs import Coxph, sections

JOB = {
    "name": "A job",
    "rows": [1000, 100_000],
    "seconds": [0.01, 4.0],
    "system": [0.0, 3.0],
    "megabytes": [100, 300],
    "yardstick": 2.0,
    "target": 3,
    "most megabytes": 200,
}


def test_every_cox_yardstick_names_only_columns_of_its_cohort():
    jobs = [job for section in sections().values() for job in section.jobs]
    for cohort, fit in {(j.cohort, j.against) for j in jobs if isinstance(j.against, Coxph)}:
        assert fit.names - {"Surv", "factor", "strata"} <= set(cohort(200))


def test_growth_is_for_ten_times_the_rows_and_misses_are_named():
    assert (page.growth(JOB), page.ratio(JOB)) == (20, 2)
    assert page.misses(JOB) == ["growth", "memory"]
    assert "Missed" not in page.job_table([JOB | {"seconds": [1, 4], "most megabytes": None}])


def test_the_page_takes_the_stored_sections_and_keeps_its_text(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "RESULTS", tmp_path)
    monkeypatch.setattr(page, "PAGE", tmp_path / "page.md")
    page.PAGE.write_text(f"Before\n{page.OPEN}\nOld figures\n{page.CLOSE}\nAfter\n")
    stored = {"machine": "a laptop", "jobs": [JOB], "remark": "A remark."}
    (tmp_path / "wide.json").write_text(json.dumps(stored))
    page.write()
    text = page.PAGE.read_text()
    assert all(s in text for s in ("Before", "## Wide", "| A job", "A remark.", "laptop", "After"))
    assert "Old figures" not in text and "## A biobank" not in text
