"""The figures, one file a subject. Private; `ensembles.figures` exports them."""
