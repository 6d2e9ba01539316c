from mlsf_core.files import resource


def test_a_sound_installation_passes(mlsf):
    outcome = mlsf("doctor", "--device", "cpu", "--rig", "kitti")
    assert outcome.status == 0
    assert "mlsf.tflite runs" in outcome.out


def test_a_rig_in_centimetres_gets_its_fix(mlsf, tmp_path):
    rig = tmp_path / "rig.yaml"
    rig.write_text(resource("config/rigs/kitti.yaml").read_text().replace("1.73", "173"))
    outcome = mlsf("doctor", "--device", "cpu", "--rig", rig)
    assert outcome.status == 1
    assert "fix: give lidar.height in metres" in outcome.out


def test_a_file_that_is_no_model_is_a_problem(mlsf, tmp_path):
    (tmp_path / "notes.tflite").write_text("not a model")
    outcome = mlsf("doctor", "--device", "cpu", "--model", tmp_path / "notes.tflite")
    assert outcome.status == 1
    assert "PROBLEM model" in outcome.out
