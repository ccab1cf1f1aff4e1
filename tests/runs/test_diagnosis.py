import pytest
from helpers import run


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "drop", "rate": 1}, "100% loss"),
        ({"kind": "delay", "time": "1s"}, "network.deadline"),
    ],
)
def test_hopeless_links_end_with_a_warning(fault, cause):
    result = run(rounds=300, faults=[fault], network__deadline="10ms")
    assert result.status == "done" and cause in result.summary["warnings"][0]


def test_a_departure_under_a_naive_policy_is_warned_of():
    result = run(
        faults=[{"kind": "crash", "agents": [1], "rounds": [9]}], algorithm__on_loss="self"
    )
    assert "breaks gradient tracking" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "outage", "rounds": [20]}, "outage had not healed"),
        ({"kind": "corrupt", "rate": 1, "rounds": [20]}, "from 0 to 1, 1 to 0"),
    ],
)
def test_a_link_that_never_heals_is_warned_of(fault, words):
    result = run(rounds=200, faults=[fault | {"links": [[0, 1]]}])
    assert result.msd_db > -40 and words in result.summary["warnings"][0]
