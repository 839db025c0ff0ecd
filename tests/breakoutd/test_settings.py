import re

import pytest

from breakoutd.errors import UserError
from breakoutd.settings import NAMES, load_settings
from tests.needs import ROOT


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(toml="", variables=None, encoding="utf-8", **flags):
        for name, value in (variables or {}).items():
            monkeypatch.setenv(f"BREAKOUTD_{name}", value)
        (tmp_path / "settings.toml").write_text(toml, encoding)
        return load_settings(tmp_path / "settings.toml", **flags)

    return load


def test_flags_beat_variables_and_variables_beat_the_file(load):
    settings = load('port = 1\nhost = "file"\ngroup = "file"', {"PORT": "2", "HOST": "variable"}, port=3, host=None)
    assert (settings.port, settings.host, settings.group) == (3, "variable", "file")


def test_lists_durations_and_tables_in_variables(load):
    settings = load(variables={"INPUT_TOPICS": "a, b", "RETENTION": "36h", "FORMATS": '{"a": "native"}'})
    assert (settings.input_topics, settings.retention, settings.formats) == (["a", "b"], 129_600, {"a": "native"})


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("drop", '["go_*", "a,b"]', ["go_*", "a,b"]),
        ("drop", "[ab]*, [12]*,c[de]", ["[ab]*", "[12]*", "c[de]"]),
        ("quantiles", "[]", []),
        ("quantiles", " [0.5, 0.99]", [0.5, 0.99]),
    ],
)
def test_a_list_may_be_json_and_a_glob_stays_a_glob(load, name, text, expected):
    assert getattr(load(variables={name.upper(): text}), name) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load('keep = ["température.*"]\r\n', encoding=encoding).keep == ["température.*"]


def test_variables_that_kubernetes_adds_are_not_settings(load):
    added = {"PORT": "tcp://10.0.0.1:8000", "SERVICE_HOST": "10.0.0.1", "PORT_8000_TCP_ADDR": "10.0.0.1"}
    assert load(variables=added).port == 8000


@pytest.mark.parametrize(
    ("toml", "variables", "message"),
    [
        ("prot = 1", {}, "unknown setting 'prot' in .*did you mean port"),
        ("", {"KAFAK": "x"}, "unknown setting BREAKOUTD_KAFAK; did you mean BREAKOUTD_KAFKA"),
        ("[[rules]]\nmin_sise = 3", {}, r"unknown setting rules\[1\].min_sise; did you mean min_size"),
        ("port = 99999", {}, "setting port: .*65535"),
        ("port = ", {}, "not valid TOML"),
        ('retention = "soon"', {}, "setting retention: give a duration"),
        ('kafka = "http://broker:9092"', {}, "setting kafka: give HOST:PORT"),
        ('formats = {a = "xml"}', {}, "the formats are .*native"),
        ('input_pattern = "("', {}, "not a regular expression"),
        ('kafka_sasl = "PLAIN"', {}, "go together"),
        ('read_token = ""', {}, "read_token is empty"),
        ("", {"DROP": "['go_*']"}, "setting drop: give a list as valid JSON"),
        ("", {"FORMATS": "a=b"}, "give it as JSON"),
        ("", {"READ_TOKEN_FILE": "/no/such/file"}, "cannot read /no/such/file"),
    ],
)
def test_a_mistake_is_named(load, toml, variables, message):
    with pytest.raises(UserError, match=message):
        load(toml, variables)


def test_secrets_come_from_files_and_are_not_shown(load, tmp_path):
    (tmp_path / "token").write_text("hunter2\n")
    settings = load('write_token = "from the toml"', {"WRITE_TOKEN_FILE": str(tmp_path / "token")})
    assert settings.write_token.get_secret_value() == "hunter2"
    assert "hunter2" not in repr(settings)
    with pytest.raises(UserError) as refusal:
        load('kafka_password = ["hunter2"]')
    assert "hunter2" not in str(refusal.value)


def test_the_docs_name_every_setting():
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs/configuration.md").read_text()))
    assert set(NAMES) - documented == set()
