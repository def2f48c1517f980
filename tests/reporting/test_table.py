from ensembles.reporting.table import Table
from ensembles.statistics.intervals import exact


def test_rows_merge_only_with_their_neighbours_and_a_constant_goes_to_the_caption():
    table = Table(
        "name",
        "Fates.",
        {
            "s ": [exact(value) for value in (0, 0, 1, 1, 2, 2, 3, 3)],
            "scheme ": ["em", "mil"] * 4,
            "fate": ["a", "a", "a", "a", "a", "b", "a", "a"],
            "paths": [exact(10)] * 8,
        },
    )
    merged = table.merged()
    assert merged.rows == [
        ["0 to 1", "each", "a"],
        ["2", "em", "a"],
        ["2", "mil", "b"],
        ["3", "each", "a"],
    ]
    assert merged.caption == "Fates. In every row, paths: 10."
    assert len(table.csv().splitlines()) == 9
