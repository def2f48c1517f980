"""Figures, tables and the page. Private."""
