import matplotlib.pyplot as plt

from eqflow_companion.profiles.study import Study
from eqflow_companion.protocols import PatternFilm
from eqflow_companion.show.page import Page


def test_results_that_ignore_a_waiting_edit_say_so_and_its_small_case_does_not(monkeypatch):
    study, said = Study.open(), []
    monkeypatch.setattr(page := Page("03_turing_patterns", study), "say", said.append)
    study.in_full(study.use(PatternFilm(gamma=2)))
    for is_small in (False, True):
        page.figure(plt.figure(figsize=(1, 1)), "name", "A caption.", "Alt.", small_case=is_small)
    assert ["without your change of gamma" in each for each in said] == [True, False]
