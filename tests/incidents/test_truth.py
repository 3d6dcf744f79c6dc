import math

from floc_stream.incidents.truth import Fault, Page, score_pages


def test_the_first_page_catches_a_fault_and_one_for_no_fault_is_needless():
    faults = [Fault(100, 200), Fault(500, 600), Fault(900, math.inf)]
    score = score_pages(map(Page, (150, 300, 110, 5000)), faults)
    assert {number: page.at for number, page in score.catches.items()} == {0: 110, 2: 5000}
    assert [page.at for page in score.needless] == [300]
    assert (score.repeats, score.delays) == (1, [10, 4100])


def test_a_page_must_hold_a_series_that_the_fault_matches():
    faults = [Fault(0, 10, ("pump-?/*",)), Fault(0, 10, ("fan", "valve"))]
    score = score_pages([Page(5, ["tank", "pump-7/flow"]), Page(6, ["fan-2"])], faults)
    assert list(score.catches) == [0] and [page.at for page in score.needless] == [6]


def test_a_margin_gives_a_page_to_the_nearest_fault_only():
    faults = [Fault(100, 200), Fault(210, 300)]

    def caught(at):
        return list(score_pages([Page(at, early=20, late=30)], faults).catches)

    assert list(map(caught, (79, 80, 195, 208, 330, 331))) == [[], [0], [0], [1], [1], []]
    assert score_pages([Page(90, early=20)], faults).delays == [0]
    apart = [Fault(100, 200, ("a",)), Fault(210, 300, ("b",))]
    assert score_pages([Page(220, ["a", "b"], late=30)], apart).caught == 2


def test_one_page_catches_all_faults_that_are_under_way():
    score = score_pages([Page(5)], [Fault(0, 10), Fault(2, 8)])
    assert (score.caught, score.repeats, score.needless) == (2, 0, [])


def test_no_faults_and_no_pages():
    assert len(score_pages([Page(5)], []).needless) == 1
    assert score_pages([], [Fault(0, 1)]).median_delay is None
