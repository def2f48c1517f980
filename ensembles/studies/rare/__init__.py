"""Extinction too rare to wait for, by splitting paths."""
