"""Test problems with known fronts: ZDT1-4 and 6, DTLZ1-7 and WFG1-9. Every objective is minimised."""

from r2service.problems._problem import NAMES, Problem, get

__all__ = ["NAMES", "Problem", "get"]
