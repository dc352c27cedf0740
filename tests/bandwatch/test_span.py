from bandwatch import span
from bandwatch.hopping import centres


def test_the_shares_are_those_that_released_nodes_plan_and_calibrate_with():
    assert (span.USABLE_OFFSET, span.FLAT_OFFSET, centres._MOST_COVERED) == (0.45, 0.4, 0.6)
