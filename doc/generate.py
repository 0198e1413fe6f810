"""Write the manual's pages on warnings and on columns from the package's source."""

import re
from collections.abc import Iterator
from pathlib import Path

from dipy_spanreg._warning_codes import WARNINGS
from dipy_spanreg.stats import columns

_NOTE = "<!-- doc/generate.py writes this page. Change the source, and run it. -->"
_CHECKS = """\
Each check has one of three outcomes.

| Outcome | When | What happens |
|---|---|---|
| correct | The result would be wrong, and we know what is right. | It is corrected, and a warning says so. |
| stop | There is clear evidence that it would be wrong. | The scan or the comparison gives no result, and the exit status is 1. |
| warn | It is right but limited, or the evidence is weak. | You get the result, and a warning. |

A stopped scan leaves its reason in `spanreg_stopped.txt`, and a picture of the evidence beside it,
unless its folder has earlier results. The rest of a cohort goes on, and the index lists the scan. In
Python, `process`, `Study.model` and `Study.compare` raise a `ValueError` that has the `codes`. `SpanRegT2Model.fit`,
`assess` and `load_scan` only warn.

What you state stands. A `--myelin_window`, given or saved, never stops a scan, and nor does the misfit
of a kernel or of pulses that you gave. `--keep_volumes` overrules the checks of the echoes' order and scale.
`--accept CODE`, or `accept=` in Python, overrules any other stop. The record and the methods paragraph
then say so. Saved settings do not pass it on.

No check finds every fault. A lost first echo shows only in the stimulated echoes, so it passes at
flip angles near 180°, and can pass for a reduced control angle. Lost and swapped echoes are looked for
in scans of 15 echoes or more.

A code stays the same in later releases. It is in `warning_codes` of `spanreg.json`, and in Python it
is the warning's `.code`. Releases before 0.4 stored no codes, so theirs read "other". Older results may
have codes that no longer arise: `unused_anat`, `lesions_not_denoised` and `names_off_by_one`. Fit such a
scan again."""  # noqa: E501
_TABLES = {
    "Regions": (
        "These are in `regions.tsv` and `Study.regions`.",
        columns.REGION_COLUMNS,
    ),
    "Scans": (
        "These are in `Study.scans`, before your covariates. `cohort_regions.tsv` and "
        "`cohort_lesions.tsv` add them to each row.",
        columns.SCAN_COLUMNS,
    ),
    "Lesions": (
        "These are in `lesions.tsv`. `cohort_lesions.tsv` and `Study.lesions` have the "
        "last two as well.",
        columns.LESION_COLUMNS | columns.TRACK_COLUMNS,
    ),
    "A comparison": (
        "These are in the `regions.tsv` of a comparison or a model, and in its "
        "attribute `regions`.",
        columns.COMPARISON_COLUMNS,
    ),
    "Clusters": (
        "These are in `clusters.tsv`, and in the attribute `clusters`.",
        columns.CLUSTER_COLUMNS,
    ),
    "Each person's z-scores": (
        "These are in `cohort_comparison/region_z_scores.tsv` and "
        "`Comparison.region_z_scores`.",
        columns.Z_SCORE_COLUMNS,
    ),
}


def _marked(text: str) -> str:
    """Set flags and names as code."""
    return re.sub(r"--\w+|\w+-<label>|\b[a-z]+_\w+", r"`\g<0>`", text)


def _warnings() -> Iterator[str]:
    yield f"# Checks and warnings\n\n{_NOTE}\n"
    yield _CHECKS
    for title, codes in WARNINGS.items():
        yield f"\n## {title}\n\n| Code | Outcome | Cause | Remedy |\n|---|---|---|---|"
        for code, (outcome, cause, remedy) in sorted(codes.items()):
            yield f"| `{code}` | {outcome} | {_marked(cause)} | {_marked(remedy)} |"


def _columns() -> Iterator[str]:
    yield f"# Columns\n\n{_NOTE}\n"
    yield (
        "All tables hold fractions and ms, also in a BIDS derivative. A missing value "
        "is `n/a` in a file,\nand NaN in Python."
    )
    for title, (where, table) in _TABLES.items():
        yield f"\n## {title}\n\n{where}\n\n| Column | Unit | Meaning |\n|---|---|---|"
        for name, column in table.items():
            yield f"| `{name}` | {column.unit} | {_marked(column.meaning)} |"


def pages() -> dict[str, str]:
    """Return the text of each page, by its file name."""
    made = {"warnings.md": _warnings(), "columns.md": _columns()}
    return {name: "\n".join([*lines, ""]) for name, lines in made.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, "utf-8")
