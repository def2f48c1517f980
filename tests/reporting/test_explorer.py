import base64
import json

import numpy as np

from ensembles.reporting import explorer
from ensembles.statistics.view import View
from tests.helpers import gbm, run_bare


def test_a_large_sweep_is_thinned_and_each_point_keeps_its_own_curves(monkeypatch):
    monkeypatch.setattr(explorer, "_MOST_PANELS", 12)
    sweep = {"r": [0.3, -0.1, 0, 0.1, 0.2], "s": {"from": 0.01, "to": 0.3, "points": 30}}
    ds = run_bare(gbm("r", "s", paths=32, t_end=5, dt=0.01, save_every=0.01) | {"sweep": sweep})
    data = explorer.explorer_data(View(ds), str)
    rates, noises = ([float(value) for value in axis["values"]] for axis in data["axes"])
    assert (rates[0], rates[-1], noises[0], noises[-1]) == (-0.1, 0.3, 0.01, 0.3)
    assert len(data["points"]) == len(rates) * len(noises) <= 12
    assert len(json.dumps(data)) < 12 * 3000
    for k, point in enumerate(data["points"]):
        [own], (row, column) = point["subjects"], divmod(k, len(noises))
        low, high, _ = own["axis"]
        levels = np.frombuffer(base64.b64decode(own["mean"][0]), np.uint8)
        place = {"r": rates[row], "s": noises[column], "time": data["times"]}
        mean = ds.state_mean.sortby("r").sel(place, method="nearest").values[:, 0]
        assert abs((levels - 1.0) / 252 - (mean - low) / (high - low)).max() <= 0.51 / 252
