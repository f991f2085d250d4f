"""Tracking in a hybrid dynamic Bayes net (Lerner et al., 2002).

The belief is one Gaussian. A new variable joins it as a function of its own few parents, so even a
large net needs only small integrals: none for a linear node, an exact monomial rule for the others.
"""

from filters.dbn.rules import monomial_rule
from filters.dbn.tracker import Encapsulated, FixedPoint, Linear, Nonlinear, Switched, Tracker, previous

__all__ = ["Encapsulated", "FixedPoint", "Linear", "Nonlinear", "Switched", "Tracker", "monomial_rule", "previous"]
