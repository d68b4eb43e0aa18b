"""A cell's predicted miss, its budget and its remedies."""

from workcell import CAMERAS, all_see_the_board, said, solve, three_cameras


def test_the_predicted_miss_blocks_beyond_the_tolerance():
    cell = all_see_the_board(three_cameras(count=12))
    result = solve(cell, tolerance=1e-6)
    assert not result.usable
    assert said(result, "out-of-tolerance")
    assert result.estimates["reach"].value == max(
        result.estimates[f"{n}.reach"].value for n in CAMERAS
    )
