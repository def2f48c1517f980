import pytest

from ensembles.reporting.findings import findings
from ensembles.reporting.terminal import closing_words
from ensembles.statistics.view import View
from tests.helpers import community, run_bare


@pytest.mark.parametrize("sweep", [{}, {"sweep": {"dt": [0.05, 0.1]}}])
def test_it_fits_states_the_first_finding_and_names_or_counts_every_species(sweep):
    view = View(run_bare(community(6) | sweep))
    for width in (50, 79):
        text = closing_words(view, width, str)
        assert max(map(len, text.splitlines())) <= width
        words = " ".join(text.split())
        assert words.startswith(f"- {findings(view)[0]}")
        assert "x5" in words or "more columns" in words
