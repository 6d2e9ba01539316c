from pathlib import Path

import pytest

from mlsf_core.errors import InputError
from mlsf_core.topology import Topology
from mlsf_pipeline.config import Config, read_config
from mlsf_tools import reference

ROOT = Path(__file__).parents[2]


def test_the_default_config_and_the_reference_page_are_current():
    """Rewrite them with `mlsf parameters` and `mlsf parameters --markdown`."""
    assert (ROOT / "config/default.yaml").read_text() == reference.default_yaml()
    assert (ROOT / "docs/parameters.md").read_text() == reference.markdown_page()
    assert read_config("default") == Config()


@pytest.mark.parametrize("name", ["paper", "coral"])
def test_a_shipped_config_loads_and_changes_something(name):
    assert read_config(name) != Config()


def test_every_setting_is_described():
    for _, section in Config():
        assert type(section).__doc__
        assert all(field.description for field in type(section).model_fields.values())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("trakcer: {}", "unknown key 'trakcer'; the nearest known one is 'tracker'"),
        ("sync: {time_out: 1}", "sync: unknown key 'time_out'; the nearest known one is 'timeout'"),
        ("sync: {timeout: soon}", "sync.timeout: input should be a valid number"),
        ("sync: {timeout: .nan}", "sync.timeout: input should be a finite number"),
        ("sync: 3", "sync: input should be a valid dictionary"),
        ("sync: [", "line 1: expected"),
        ("- sync", "expected 'key: value' lines"),
    ],
)
def test_a_wrong_config_names_the_file_and_the_key(tmp_path, text, complaint):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=f"mine.yaml: {complaint}"):
        read_config(tmp_path / "mine.yaml")


def test_a_config_as_people_type_it_is_read(tmp_path):
    (tmp_path / "mine.yaml").write_bytes(b"\xef\xbb\xbfsync:\r\n\ttimeout: 1e-1\r\n\r\neba:\r\n")
    assert read_config(tmp_path / "mine.yaml").sync.timeout == 0.1


@pytest.mark.parametrize("topology", Topology)
def test_whatever_a_node_reads_comes_from_a_sensor_or_an_earlier_node(topology):
    available = {"points", "<camera>/image", "<ego>"}
    for wiring in topology.nodes().values():
        assert set(wiring.reads) <= available
        available |= set(wiring.writes)
    assert {"tracks", "alert"} <= available
