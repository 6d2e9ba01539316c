"""Object folders as labelling tools export them."""

import pytest

from mlsf_core.errors import InputError
from mlsf_core.types import CAR, PEDESTRIAN
from mlsf_tools.training.examples.kitti import kitti_examples

CALIBRATION = """\
P2: 700 0 600 0 0 700 180 0 0 0 1 0
R0_rect: 1 0 0 0 1 0 0 0 1
Tr_velo_to_cam: 0 -1 0 0 0 0 -1 0 1 0 0 0
"""


def label(folder, name, *kinds):
    lines = "".join(f"{kind} 0 0 0 10 10 50 90 1 1 1 0 0 9 0\n" for kind in kinds)
    for file, text in (
        ("image_2/{}.png", ""),
        ("label_2/{}.txt", lines),
        ("calib/{}.txt", CALIBRATION),
    ):
        (path := folder / file.format(name)).parent.mkdir(exist_ok=True)
        path.write_text(text)
    return kitti_examples(folder, None, None, (CAR, PEDESTRIAN))


def test_a_class_that_is_not_learnt_is_named_unless_it_is_kittis(tmp_path, capsys):
    label(tmp_path, "0", "Car", "Van", "DontCare", "person", "Tractor")
    assert "person, tractor: not learnt; the classes are car, pedestrian" in capsys.readouterr().err


def test_files_that_are_not_numbered_are_named(tmp_path, capsys):
    with pytest.raises(InputError, match=r"0_jpg\.rf\.5d\.png: .* named by numbers"):
        label(tmp_path, "0_jpg.rf.5d", "Car")
    assert len(label(tmp_path, "1", "Car")) == 1
    assert "left out 1 images" in capsys.readouterr().err
