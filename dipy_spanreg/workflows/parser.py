"""The command line and its help, made from the declared flags.

It takes all that DIPY's own parser would. That one cannot group flags, prints None for
every default, and ignores --log_level.
"""

import argparse
from collections.abc import Callable
from typing import Any

from .._version import __version__
from ..reconst.option import SWITCH, Option
from .flags import FLAGS, GROUPS, MAY_BE_OFF, RUNNING

_COMMON = (
    *("mask", "brain_mask", "echo_spacing", "echo_times", "out_dir"),
    *("denoise", "labels", "myelin_window", "method"),
)
_PLACEHOLDERS = {float: "X", int: "N", str: "TEXT"}
_EXAMPLES = """\
Map myelin water and T2 distributions from multi-echo MRI. Times are in ms.

  dipy_fit_spanreg --demo
  dipy_fit_spanreg mese.nii.gz --mask mask.nii.gz --echo_spacing 10 --out_dir out
  dipy_fit_spanreg dicom_folder --brain_mask --denoise pooled --out_dir out
  dipy_fit_spanreg bids_dir out_dir participant --participant-label 01"""


def _word(name: str, flag: Option) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        not_given = text.lower() == "none" and name not in MAY_BE_OFF
        return None if not_given else flag.kind.word(text)

    convert.__name__ = flag.kind.word.__name__  # argparse names it in an error.
    return convert


def _add_flag(group: Any, name: str, flag: Option) -> None:
    options: dict[str, Any] = {"help": flag.describe().replace("%", "%%")}
    if flag.kind is SWITCH:
        options["action"] = "store_true"
    else:
        is_path = "Path" in flag.kind.dipy
        options["metavar"] = "PATH" if is_path else _PLACEHOLDERS[flag.kind.word]
        options["type"] = _word(name, flag)
        options["nargs"] = "*" if flag.kind.many else None
    spellings = [f"--{name}"]
    if name == "participant_label":
        spellings.append("--participant-label")  # as BIDS Apps have it
    group.add_argument(*spellings, **options)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser. The flags that most people need come first in its help."""
    parser = argparse.ArgumentParser(
        prog="dipy_fit_spanreg",
        usage="%(prog)s INPUT [INPUT ...] [flags]",
        description=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    common = parser.add_argument_group("most runs need only these")
    groups = {title: parser.add_argument_group(title) for title in GROUPS}
    common.add_argument(
        "input_files",
        nargs="*",
        metavar="INPUT",
        help="A 4-D NIfTI, PAR/REC or MATLAB file; one file per echo, as a pattern or "
        "a folder; a folder of DICOM; several such scans; or the root of a BIDS "
        "dataset.",
    )
    for name in _COMMON:
        _add_flag(common, name, FLAGS[name])
    common.add_argument("--force", action="store_true", help="Replace earlier results.")
    for name, flag in FLAGS.items():
        if name not in _COMMON:
            _add_flag(groups[flag.group], name, flag)
    running = groups[RUNNING]
    running.add_argument(
        "--log_level",
        default="INFO",
        metavar="TEXT",
        help="DEBUG, INFO, WARNING or ERROR. Default: INFO.",
    )
    running.add_argument(
        "--log_file",
        metavar="PATH",
        help="Add the log to this file, and show only errors.",
    )
    version = f"dipy_spanreg {__version__}"
    running.add_argument("--version", action="version", version=version)
    running.add_argument("-h", "--help", action="help", help="Show this help.")
    # Every DIPY command takes these two. Here they only give a warning.
    running.add_argument("--out_strat", default="absolute", help=argparse.SUPPRESS)
    running.add_argument("--mix_names", action="store_true", help=argparse.SUPPRESS)
    return parser
