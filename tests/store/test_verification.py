from pathlib import Path

import pytest

import ensembles
from tests.helpers import SMALL, assert_same_bits


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def swap(path):
    path.write_bytes(path.with_name("c.0.0.0").read_bytes())


def garble(path):
    path.write_text(path.read_text().replace("0.214", "0.215"))


@pytest.mark.parametrize(
    ("harm", "key"),
    [
        (flip, "trajectory/c.1.2.0.0"),
        (Path.unlink, "extinction_time/c.0.1.0"),
        (swap, "final/c.0.1.0"),
        (flip, "blocks/receipt/c.0.3.0"),
        (flip, "state_mean/c.1.0.0"),
        (Path.unlink, "time/c.0"),
        (flip, "equilibrium/c.0.0"),
        (Path.unlink, "final/zarr.json"),
        (garble, "zarr.json"),
    ],
)
def test_damage_is_found_and_the_next_run_repairs_it(harm, key, cli, small_file, tiny_blocks):
    sound = ensembles.run(SMALL, "out").load()
    assert cli("verify", "out").status == 0
    harm(Path("out/ensemble.zarr", key))
    found = cli("verify", "out")
    assert found.status == 1
    assert (key if harm is not swap else "another run's chunk") in found.out
    assert_same_bits(ensembles.run(SMALL, "out"), sound)
    assert cli("verify", "out").status == 0


def test_a_missing_chunk_is_never_read_as_survivors(tmp_path):
    sound = ensembles.run(SMALL, tmp_path).load()
    (tmp_path / "ensemble.zarr/extinction_time/c.0.0.0").unlink()
    with pytest.raises(RuntimeError, match=r"extinction_time/c\.0\.0\.0 is missing"):
        ensembles.open(tmp_path)
    assert_same_bits(ensembles.run(SMALL, tmp_path), sound)
