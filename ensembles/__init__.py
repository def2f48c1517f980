"""Ensembles of stochastic population models."""
