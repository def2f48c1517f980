"""Rebuild results/papers from the experiment files: python -m experiments.pages"""
