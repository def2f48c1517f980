"""Analyses that run simulations of their own, beside the ensemble. Private."""
