"""A seeded, simulated fleet."""

from galecast.simulation.fleet import Simulation, simulate

__all__ = ["Simulation", "simulate"]
