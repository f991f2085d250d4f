"""Fitting the filters' models to data. Only the offline tools import this package, and scipy with it."""
