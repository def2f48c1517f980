import logging

from experiments.pages import crowding, ratio_dependent, replenished, transitions

logging.getLogger("ensembles").setLevel(logging.ERROR)
for paper in (crowding, ratio_dependent, transitions, replenished):
    print(paper.build().save(), flush=True)
