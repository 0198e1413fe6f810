"""Where the results of one scan go, and what their files are called."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..io.catalogue import ATLAS, IN_TEMPLATE, MAPS, MASKS, map_kind
from .record import RECORD, is_file_name

OTHER_FILES = {
    "record": RECORD,
    "report": "report.html",
    "regions": "regions.tsv",
    "regions_columns": "regions.json",
    "lesion_table": "lesions.tsv",
    "lesion_table_columns": "lesions.json",
    "registrations": "registrations.npz",
}
_REGION_KEYS = (
    *OTHER_FILES,
    "labels",
    "tissues",
    "white_matter",
    "lesions",
    "lesion_numbers",
    "lesion_share",
)


def plain_name(key: str) -> str:
    """Return the usual file name of a map, or of one of the `OTHER_FILES`."""
    # The user's own masks may be in the same folder, under these names.
    name = f"used_{key}" if key in ("white_matter", "lesions") else key
    return OTHER_FILES.get(key, f"{name}.nii.gz")


def follows_from_maps(key: str) -> bool:
    """Say whether a file can be made again without a fit."""
    key = key.removesuffix("_sidecar").removesuffix("_names")
    return key in _REGION_KEYS or key.startswith((IN_TEMPLATE, ATLAS, MASKS))


@dataclass(frozen=True)
class Layout:
    """An output folder. Its files have plain names, or BIDS names with `entities`."""

    folder: Path
    entities: str = ""
    renamed: Mapping[str, str] = field(default_factory=dict)
    space: str = "MNI"  # the template, as BIDS names it

    def __post_init__(self) -> None:
        names = [self.name(key).lower() for key in (*MAPS, *OTHER_FILES)]
        for key, name in self.renamed.items():
            ending = ".nii.gz" if key in MAPS else ".html"
            valid = is_file_name(name) and name.endswith(ending) and not self.entities
            if not valid or names.count(name.lower()) > 1:
                raise ValueError(
                    f"out_{key} must be a file name of its own that ends in {ending}, "
                    f"and cannot be set for BIDS; got {name!r}. Use out_dir for "
                    "folders."
                )

    def name(self, key: str) -> str:
        """Return the file name of a map, or of one of the `OTHER_FILES`."""
        if not self.entities:
            return self.renamed.get(key, plain_name(key))
        end = OTHER_FILES.get(key) or f"{map_kind(key).bids}.nii.gz"
        start, mark, own = self.entities.partition("_desc-")
        if key.startswith(IN_TEMPLATE):
            start += f"_space-{self.space}"
        if end.startswith("seg-"):  # That entity comes before any desc.
            entity, end = end.split("_")
            start += f"_{entity}"
        if mark and end.startswith("desc-"):
            # BIDS allows one desc, so the two labels are joined.
            return start + mark + own + end.removeprefix("desc-")
        return f"{start}{mark}{own}_{end}"

    def sidecar(self, key: str, ending: str = ".json") -> str:
        """Return the file name of a map's sidecar, or with ".tsv" of its names."""
        return self.name(key).removesuffix(".nii.gz") + ending

    def path(self, key: str) -> Path:
        """Return the path of that file."""
        return self.folder / self.name(key)
