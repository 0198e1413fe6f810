"""What a scan's regions were made from, and how two such lists differ."""

import enum
from dataclasses import dataclass
from typing import NamedTuple

NO_LESIONS = "none"  # for a person who is known to have none
DEFAULT_TEMPLATE = "MNI152"


class Evidence(enum.StrEnum):
    """How the space of a mask or label image was found. A record stores the value."""

    SCAN = "scan"
    SCAN_QFORM = "scan_qform"
    SHAPE = "scan_shape"
    ANAT = "anat"
    ANAT_QFORM = "anat_qform"
    COORDINATES = "anat_coordinates"


@dataclass(frozen=True)
class AtlasSource:
    """One atlas."""

    name: str | None  # as in regions.tsv; None if an older record lacks it
    sha256: str
    label_names: str | None = None  # the hash of the given table of names


@dataclass(frozen=True)
class RegionSources:
    """The hash of each image or table, under the name of its flag."""

    __pydantic_config__ = {"extra": "forbid"}

    anat: str | None = None
    template: str | None = None  # or `DEFAULT_TEMPLATE`
    space: str | None = None  # "MNI" if the maps were taken there
    labels: str | None = None
    label_names: str | None = None  # of `labels`
    atlases: tuple[AtlasSource, ...] = ()
    lesions: str | None = None  # of their mask, or `NO_LESIONS`
    lesion_numbers: str | None = None  # of the numbers or classes in that mask
    white_matter: str | None = None

    @property
    def has_lesions(self) -> bool:
        """Whether any voxel was marked as lesion."""
        return self.lesions not in (None, NO_LESIONS)

    def same_lesions(self, other: "RegionSources") -> bool:
        """Say whether the same voxels are lesion. No mask equals an empty one."""
        return (self.lesions or NO_LESIONS) == (other.lesions or NO_LESIONS)


class Changes(NamedTuple):
    """The flags in which a run differs from stored regions."""

    added: list[str]
    replaced: list[str]  # The stored rows are not those that the run asks for.
    left_out: list[str]  # The stored rows include more than the run asks for.


def _atlas_changes(old: RegionSources, new: RegionSources, changes: Changes) -> None:
    before = {atlas.sha256: atlas for atlas in old.atlases}
    for atlas in new.atlases:
        earlier = before.pop(atlas.sha256, None)
        if earlier is None:
            changes.added.append("atlas")
        elif earlier.name not in (None, atlas.name):
            changes.replaced.append("atlas")
        elif earlier.label_names != atlas.label_names:
            kind = changes.replaced if earlier.label_names else changes.added
            kind.append("label_names")
    changes.left_out.extend("atlas" for _ in before)


def changes_between(old: RegionSources, new: RegionSources) -> Changes:
    """Compare the sources of stored regions with those of a new run."""
    changes = Changes([], [], [])
    wants_regions = new != RegionSources()
    is_needed = {  # whether this flag changes any rows that the run asks for
        "anat": wants_regions,
        "white_matter": wants_regions,
        "label_names": new.labels is not None,
        "lesions": True,
    }
    for flag in ("labels", "template", "space", *is_needed):
        before, now = getattr(old, flag), getattr(new, flag)
        if before is None and now is not None:
            changes.added.append(flag)
        elif before != now:
            is_harmless = now is None and not is_needed.get(flag)
            (changes.left_out if is_harmless else changes.replaced).append(flag)
    if old.lesion_numbers not in (None, new.lesion_numbers):
        changes.replaced.append("lesions")
    _atlas_changes(old, new, changes)
    return changes
