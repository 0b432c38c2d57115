"""Whole designs drawn at random, each with its table and its true effects, and the default's results by corner.

To add a dimension, give `Design` a field with its draw, use it in `trial.py`, and name its corners in `corners.py`.
"""

from simulations.sweep.design import Design, draw_design
from simulations.sweep.score import score
from simulations.sweep.trial import Trial, draw

__all__ = ["Design", "Trial", "draw", "draw_design", "score"]
