"""Simulated voxels and brains, with known truth."""

from .phantom import Phantom, brain_phantom
from .scanner import Scanner
from .textured import Scores, TexturedBrain, textured_brain
from .voxels import SimulatedVoxels, simulate_voxels

__all__ = [
    "Phantom",
    "Scanner",
    "Scores",
    "SimulatedVoxels",
    "TexturedBrain",
    "brain_phantom",
    "simulate_voxels",
    "textured_brain",
]
