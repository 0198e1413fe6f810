"""Statistics of regions, and of cohorts."""

from .group_maps import GroupMaps, group_maps

__all__ = ["GroupMaps", "group_maps"]
