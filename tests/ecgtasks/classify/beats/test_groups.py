import numpy as np

from ecgtasks.classify.beats import BlockBeats, RecordClusters
from ecgtasks.classify.beats.groups import MOST_SHOWN, SHAPE_BEFORE
from tests.ecgtasks.classify.beats.hearts import Heart, sinus

MULTIFORM = [*sinus(5), ("v", 0.5), ("n", 1.1), ("v", 0.5), ("n", 1.1), ("w", 0.5), ("n", 1.1)] * 6


def grouped(*blocks):
    book = RecordClusters()
    for block in blocks:
        book.add(block, np.ones(len(block.labels), bool))
    return book.finish(np.concatenate([block.labels for block in blocks]))


def test_each_focus_has_a_group_and_the_largest_comes_first():
    heart = Heart(MULTIFORM)
    members, groups = grouped(heart.classes())
    assert [(group.label, group.count) for group in groups] == [("N", 48), ("V", 12), ("V", 6)]
    assert members.tolist() == ["nvw".index(kind) for kind in heart.kinds]


def test_a_shape_is_in_millivolts_with_its_peak_in_place():
    _, (normal,) = grouped(Heart(sinus(30)).classes())
    assert normal.shape_mv[:, 0].argmax() == SHAPE_BEFORE
    assert 0.9 < normal.shape_mv[SHAPE_BEFORE, 0] < 1.25


def test_groups_continue_across_blocks_though_marks_move_and_a_lead_dies():
    first, moved, halved = (Heart(MULTIFORM) for _ in range(3))
    moved.beats += 10
    halved.signal_mv[:, 1] = np.nan
    _, alone = grouped(first.classes())
    _, groups = grouped(first.classes(), moved.classes(), halved.classes())
    assert [group.count for group in groups] == [144, 36, 18]
    np.testing.assert_allclose(groups[0].shape_mv, alone[0].shape_mv, atol=0.15)


def test_only_kept_beats_count_and_the_final_labels_name_a_group():
    heart, book = Heart(MULTIFORM), RecordClusters()
    book.add(heart.classes(), heart.kinds == "n")
    members, groups = book.finish(np.full(48, "S"))
    assert [(group.label, group.count) for group in groups] == [("S", 48)]
    assert members.tolist() == [0] * 48


def test_a_rare_ventricular_shape_survives_hundreds_of_others():
    rng = np.random.default_rng(0)

    def block(label, count):
        shape_mv = rng.normal(size=(1, 88, 2)).astype(np.float32)
        return BlockBeats(np.full(count, label), np.zeros(count, np.int16), shape_mv)

    members, groups = grouped(block("V", 1), *(block("N", 5) for _ in range(150)))
    assert len(groups) == MOST_SHOWN
    assert groups[members[0]].label == "V"
    assert np.bincount(members[members >= 0]).tolist() == [group.count for group in groups]


def test_a_record_without_beats_has_no_groups():
    members, groups = RecordClusters().finish(np.empty(0, "U1"))
    assert (len(members), groups) == (0, ())
