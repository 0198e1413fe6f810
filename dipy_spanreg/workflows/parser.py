"""The command line and its help, made from the declared flags.

It takes all that DIPY's own parser would. That one cannot group flags, prints None for
every default, and ignores --log_level.
"""

import argparse
import re
from collections.abc import Callable
from typing import Any

from .._version import __version__
from ..pipeline.recipe import MAY_BE_OFF
from ..reconst.option import SWITCH, Option
from .flags import BARE, FLAGS, GROUPS, INPUT_HELP, RUNNING

# The flags that most runs need, each in a few words. --help_all has the full texts.
_COMMON = {
    "preset": "brain: the recommended setting for a brain.",
    "out_dir": "The output folder.",
    "echo_spacing": "The time between echoes, if the files do not say.",
    "mask": "Where to fit. --preset brain finds one itself.",
    "atlas": "Labels in MNI space, for a table of regions.",
    "space": "MNI: also write the maps in MNI space.",
    "anat": "A T1-weighted image. In BIDS it is found; off declines.",
    "lesions": "A mask of lesions, excluded from other regions.",
    "controls": "Compare the others with these: group=control.",
    "labels": "Labels on the grid of the scan or of --anat.",
}
_PLACEHOLDERS = {float: "X", int: "N", str: "TEXT"}
_OWN_PLACEHOLDERS = {
    "sigma": "X|PATH",
    "refocusing_angle": "X|PATH",
    "interval": "[LEVEL]",
    "signed_free_water": "[off]",
}
_USAGE = "%(prog)s INPUT [INPUT ...] [flags]"
_EXAMPLES = """\
Map myelin water and T2 distributions from multi-echo MRI. Times are in ms.

  dipy_fit_spanreg --demo
  dipy_fit_spanreg dicom_folder --preset brain --out_dir out
  dipy_fit_spanreg mese.nii.gz --echo_spacing 10 --preset brain --out_dir out
  dipy_fit_spanreg bids_dir out participant --preset brain --space MNI"""
_FORCE = "Replace earlier results."
_HELP_ALL = "Show every flag."


def _placeholder(name: str) -> str:
    if name in _OWN_PLACEHOLDERS:
        return _OWN_PLACEHOLDERS[name]
    flag = FLAGS[name]
    return "PATH" if "Path" in flag.kind.dipy else _PLACEHOLDERS[flag.kind.word]


def short_help() -> str:
    """Return the help of one screen."""
    rows = {"INPUT": "NIfTI, DICOM, PAR/REC, MATLAB or a BIDS dataset."}
    rows |= {f"--{k} {_placeholder(k)}": text for k, text in _COMMON.items()}
    rows |= {"--force": _FORCE, "--help_all": _HELP_ALL}
    lines = [f"  {flag:<20}{text}" for flag, text in rows.items()]
    usage = "usage: " + _USAGE % {"prog": "dipy_fit_spanreg"}
    return "\n".join([usage, "", _EXAMPLES, "", *lines, ""])


class _ShortHelp(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(short_help(), end="")
        parser.exit()


class _RegionFlag(argparse.Action):
    """Gathers --labels, each --atlas and each --label_names, in their order."""

    def __call__(
        self, parser: argparse.ArgumentParser, found: Any, value: Any, *_: Any
    ) -> None:
        found.region_flags = [*found.region_flags, (self.dest, value)]


def _paired_regions(flags: list[tuple[str, Any]]) -> dict[str, Any]:
    """Pair images and tables of names: in their order, if there are as many of each.

    With fewer tables, each belongs to the image before it.
    """
    images: list[list[Any]] = []  # the flag, its path, and that of its names
    tables = []  # the number of the image before it, and its path
    for flag, path in flags:
        if flag == "label_names":
            tables.append((max(len(images) - 1, 0), path))
        elif path is not None:
            images.append([flag, path, None])
    if len(tables) >= len(images):
        tables = [(number, path) for number, (_, path) in enumerate(tables)]
    spare = []
    for number, path in tables:
        if number < len(images) and images[number][2] is None:
            images[number][2] = path
        else:
            spare.append(path)
    labels = [x for x in images if x[0] == "labels"][-1:]
    atlases = [x for x in images if x[0] == "atlas"]
    names = [x[2] for x in labels + atlases] + spare
    return {
        "labels": labels[0][1] if labels else None,
        "atlas": [x[1] for x in atlases] or None,
        "label_names": names if any(names) else None,
    }


def parse_flags(words: list[str]) -> dict[str, Any]:
    """Return the arguments of the workflow and of the log, from a command line."""
    flags = vars(make_parser().parse_intermixed_args(_with_bare_values(words)))
    regions = _paired_regions(flags.pop("region_flags"))
    return flags | regions


def _with_bare_values(words: list[str]) -> list[str]:
    """Give its usual value to each flag that stands alone, even before an input."""
    is_value = re.compile(
        r"(?i)[-+]?[\d.]+(e-?\d+)?%?|on|off|true|false|none"
    ).fullmatch
    return [
        f"{word}={BARE[word[2:]]}"
        if word.startswith("--") and word[2:] in BARE and not is_value(following)
        else word
        for word, following in zip(words, [*words[1:], ""], strict=False)
    ]


def _word(name: str, flag: Option) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        # A level of a category may be called None.
        not_given = text.lower() == "none" and name not in (*MAY_BE_OFF, "test")
        return None if not_given else flag.kind.word(text)

    convert.__name__ = flag.kind.word.__name__  # argparse names it in an error.
    return convert


def _add_flag(group: Any, name: str, flag: Option) -> None:
    options: dict[str, Any] = {"help": flag.describe().replace("%", "%%")}
    if flag.kind is SWITCH:
        options["action"] = "store_true"
    else:
        options["metavar"] = _placeholder(name)
        options["type"] = _word(name, flag)
        options["nargs"] = "*" if flag.kind.many else None
    if name in ("labels", "atlas", "label_names"):
        options["action"] = _RegionFlag
    if name == "accept":
        options["action"] = "extend"
    spellings = [f"--{name}"]
    if name in ("participant_label", "skip_bids_validator"):
        spellings.append(f"--{name.replace('_', '-')}")  # as BIDS Apps have it
    group.add_argument(*spellings, **options)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser. The flags that most people need come first in its help."""
    parser = argparse.ArgumentParser(
        prog="dipy_fit_spanreg",
        usage=_USAGE,
        description=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    parser.set_defaults(region_flags=[])
    common = parser.add_argument_group("most runs need only these")
    groups = {name: parser.add_argument_group(name) for name in GROUPS}
    common.add_argument(
        "input_files",
        nargs="*",
        metavar="INPUT",
        help=INPUT_HELP,
    )
    for name in _COMMON:
        _add_flag(common, name, FLAGS[name])
    common.add_argument("--force", action="store_true", help=_FORCE)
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
    running.add_argument(
        "-h",
        "--help",
        action=_ShortHelp,
        nargs=0,
        default=argparse.SUPPRESS,
        help="Show the common flags.",
    )
    running.add_argument("--help_all", action="help", help=_HELP_ALL)
    # Every DIPY command takes these two. Here they only give a warning.
    running.add_argument("--out_strat", default="absolute", help=argparse.SUPPRESS)
    running.add_argument("--mix_names", action="store_true", help=argparse.SUPPRESS)
    return parser
