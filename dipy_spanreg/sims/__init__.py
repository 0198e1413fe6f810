"""Simulated voxels and a brain phantom, with known truth."""

from .phantom import Phantom, brain_phantom
from .scanner import Scanner
from .voxels import SimulatedVoxels, simulate_voxels

__all__ = ["Phantom", "Scanner", "SimulatedVoxels", "brain_phantom", "simulate_voxels"]
