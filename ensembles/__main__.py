from ensembles.cli import console

console()
