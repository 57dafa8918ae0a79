import json

import jsonschema
import pytest
import yaml

from fishidx import SpecError
from fishidx.spec.load import as_yaml, load_spec, parse_override
from helpers import ROOT, cli

BASE = "data: trips.csv\nstandardize:\n  year: year\n  index: {margins: observed, z: 2}\n"


def load(folder, text, *overrides, name="spec.yaml", encoding="utf-8"):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_bytes(text.encode(encoding))
    return load_spec(folder / name, [parse_override(override) for override in overrides]).spec


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            BASE + "  formla: year\n",
            ["spec.yaml, line 5", "standardize.formla", "Did you mean `formula`"],
        ),
        (BASE + "  family: delta-gama\n", ["line 5", "`delta-gama`", "Did you mean `delta-gamma`"]),
        (
            BASE + "prepare:\n  - keep: a > 1\n  - bin: {colum: a, edges: [1]}\n",
            ["line 7", "Did you mean `column`"],
        ),
        (BASE + "prepare:\n  - kep: a > 1\n", ["line 6", "Did you mean `keep`"]),
        (
            BASE + "prepare:\n  - bin: {column: a, edges: [2, 1]}\n",
            ["line 6", "each above the one before"],
        ),
        (BASE.replace("z: 2", "z: two"), ["line 4", "standardize.index.z", "a number"]),
        ("standardize:\n  catch: c\n", ["line 1", "`year` is missing"]),
        (BASE + "  year: again\n", ["line 5", "`year` is given twice"]),
        (BASE + "\tcatch: c\n", ["line 5", "tab"]),
        (BASE + "  formula: year +\n", ["line 5", "ends too soon"]),
        (BASE + "target: !!python/object:os.system x\n", ["line 5", "tags"]),
        (BASE + "prepare:\n  - keep: `a b` > 1\n", ["line 6", "quotes"]),
        (BASE + "  catch: kg\ntarget: [cod, hake]\n", ["would not be of the target"]),
        (BASE + "---\ndata: other.csv\n", ["second document"]),
        ("a,b\n1,2\n", ["not a spec"]),
    ],
)
def test_an_error_gives_the_place_and_the_remedy(tmp_path, text, words):
    with pytest.raises(SpecError) as caught:
        load(tmp_path, text)
    assert all(word in str(caught.value) for word in words), caught.value


def test_yaml_does_not_reinterpret_values(tmp_path):
    spec = load(
        tmp_path,
        "target: [NO, on, 010, 1e3, 12:30, 2020-01-02]\n"
        "standardize: {year: y, firth: yes, index: {z: 1e-3, bootstrap: {replicates: 010}}}\n",
    )
    assert spec.target == ["NO", "on", "010", "1e3", "12:30", "2020-01-02"]
    assert (
        spec.standardize.index.z,
        spec.standardize.index.bootstrap.replicates,
        spec.standardize.firth,
    ) == (0.001, 10, True)


@pytest.mark.parametrize(
    "written", [r"new\trips.csv", r"'new\trips.csv'", r'"new\trips.csv"', r'"new\\trips.csv"']
)
def test_windows_paths(tmp_path, written):
    assert load(tmp_path, f"data: {written}\n").data.path == [
        (tmp_path / "new/trips.csv").as_posix()
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding):
    assert load(tmp_path, "target: églefin\r\ndata: a.csv\r\n", encoding=encoding).target == [
        "églefin"
    ]


def test_extends_merges_keys_and_keeps_each_files_paths(tmp_path):
    load(tmp_path, BASE + "output: base_out\n", name="base/base.yaml")
    spec = load(
        tmp_path, "extends: base/base.yaml\nstandardize: {index: {margins: {presence: equal}}}\n"
    )
    margins = spec.standardize.index.margins
    assert (margins.presence, margins.positive, spec.standardize.index.z) == (
        "equal",
        "observed",
        2,
    )
    assert spec.data.path == [(tmp_path / "base/trips.csv").as_posix()]
    assert spec.output is None


def test_an_error_in_the_base_names_the_base(tmp_path):
    (tmp_path / "base.yaml").write_text(BASE + "  efort: h\n", encoding="utf-8")
    with pytest.raises(SpecError, match=r"base\.yaml, line 5"):
        load(tmp_path, "extends: base.yaml\n")


def test_set_reaches_any_key_and_its_paths_start_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    overrides = [
        "data=here.csv",
        "data.sheet=2",
        "prepare.0.keep=b > 2",
        "standardize.factors=[a, b]",
        "standardize.index.z=",
    ]
    spec = load(tmp_path, BASE + "prepare: [{keep: a > 1}]\n", *overrides, name="sub/spec.yaml")
    assert (spec.data.path, spec.data.sheet) == ([(tmp_path / "here.csv").as_posix()], "2")
    assert (spec.prepare[0].keep, spec.standardize.factors) == ("b > 2", ["a", "b"])
    assert spec.standardize.index.z == pytest.approx(1.959964)


def test_a_wrong_set_names_the_option(tmp_path):
    with pytest.raises(SpecError, match=r"--set standardize\.famly.*Did you mean `family`"):
        load(tmp_path, BASE, "standardize.famly=gamma")


@pytest.mark.parametrize(
    "config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem
)
def test_a_resolved_spec_loads_as_itself_and_fits_the_schema(tmp_path, config):
    spec = load_spec(config).spec
    assert load(tmp_path, as_yaml(spec)) == spec
    written = json.loads(
        json.dumps(yaml.safe_load(config.read_text(encoding="utf-8")), default=str)
    )
    jsonschema.validate(written, json.loads(cli("schema").stdout))


def test_the_schema_refuses_an_unknown_key():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            {"standardize": {"year": "y", "formla": "y"}}, json.loads(cli("schema").stdout)
        )
