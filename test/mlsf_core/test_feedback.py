from collections import Counter, deque

from mlsf_core.pairing.feedback import Feedback
from mlsf_core.pairing.synchroniser import Bundle, SyncSettings
from mlsf_core.types import SECOND

STEP = SECOND // 10


def loop():
    missing, queue = Counter(), deque()
    feedback = Feedback("tracks", SyncSettings(timeout=0.25), missing)

    def complete(now, *frames):
        queue.extend(Bundle(number * STEP, {}) for number in frames)
        done = iter(lambda: feedback.complete(queue, now), None)
        return [(bundle.stamp // STEP, bundle.messages.get("tracks")) for bundle in done]

    return feedback, complete, missing


def test_the_first_frame_waits_for_nothing_and_each_other_for_its_predecessor():
    feedback, complete, missing = loop()
    assert complete(0.0, 1, 2, 3) == [(1, None)]
    feedback.add(1 * STEP, "of 1")
    assert complete(0.1) == [(2, "of 1")]
    feedback.add(2 * STEP + 10_000_000, "of 2, stamped by its image")
    assert complete(0.2) == [(3, "of 2, stamped by its image")]
    assert not missing


def test_an_older_result_does_not_stand_in_for_a_lost_one():
    feedback, complete, missing = loop()
    complete(0.0, 1)
    feedback.add(1 * STEP, "of 1")
    assert complete(0.0, 2, 3) == [(2, "of 1")]
    assert complete(0.1) == []
    assert complete(0.2) == [(3, None)]
    assert missing == {"tracks": 1}


def test_a_dead_loop_stops_delaying_frames_until_it_is_heard_again():
    feedback, complete, _ = loop()
    complete(0.0, 1, 2, 3, 4)
    assert [len(complete(now)) for now in (0.2, 0.4, 0.6)] == [1, 1, 1]
    assert complete(0.6, 5) == [(5, None)]
    feedback.add(4 * STEP, "of 4")
    assert complete(0.7, 6) == []


def test_a_jump_back_forgets_the_earlier_round():
    feedback, complete, _ = loop()
    complete(0.0, 1)
    feedback.add(1 * STEP, "of the earlier round")
    complete(0.0, 2)
    assert complete(0.1, 1, 2) == [(1, None)]
