"""From figures to files. It imports little, since child interpreters load it to help."""
