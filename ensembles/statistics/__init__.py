"""Datasets in, estimates with intervals out. Private."""
