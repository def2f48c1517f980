"""Importing this loads all that a first figure would. It is for spare time."""

from matplotlib.figure import Figure

from ensembles.reporting.rendering.files import files_of, styled
from ensembles.reporting.rendering.typeface import families

with styled(_style := {"font.family": families(), "pdf.fonttype": 42}):
    (_figure := Figure(figsize=(1, 1))).subplots()
files_of(_figure, {"png": "png", "pdf": "pdf"}, _style)
