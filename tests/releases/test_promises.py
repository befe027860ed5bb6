"""Programs written against a release keep working, and what it stored still opens. Each folder here is one release."""

import dataclasses
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from record import FITTED, HERE, PUT, STREAMED, interface, public_objects, readings_of

import gpupricer as gp

pytestmark = pytest.mark.parametrize(
    "release",
    sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json")),
    ids=lambda path: path.name,
)


def offered(release):
    return json.loads((release / "interface.json").read_text())


def stored(release):
    return pickle.loads((release / "objects.pickle").read_bytes())


def test_every_name_keeps_its_arguments_and_attributes(release):
    now = interface()["names"]
    for name, then in offered(release)["names"].items():
        assert set(then["attributes"]) <= set(now[name]["attributes"]), name
        positional = [argument for argument in then["arguments"] if argument.startswith("positional")]
        assert now[name]["arguments"][: len(positional)] == positional, name
        # An argument may gain a default, but not lose or change one; and a new one must have one.
        new = set(now[name]["arguments"]) - set(then["arguments"])
        assert set(then["arguments"]) <= {*now[name]["arguments"], *(" ".join(each.split()[:2]) for each in new)}, name
        assert all(len(argument.split()) > 2 or argument.startswith("var_") for argument in new), name


def test_every_flag_status_and_column_stays(release):
    then, now = offered(release), interface()
    assert then["statuses"].items() <= now["statuses"].items()
    for command, flags in then["flags"].items():
        assert set(flags) <= set(now["flags"][command]), command
    for frame, columns in then["columns"].items():
        assert [name for name in now["columns"][frame] if name in columns] == columns, frame


def test_pickled_methods_are_whole_and_still_price(release):
    methods = stored(release)["methods"]
    assert methods == public_objects()["methods"]
    for method in methods:
        assert vars(method).keys() == {field.name for field in dataclasses.fields(method)}
        found = gp.price(**PUT, volatility=0.3, exercise="european", method=method).price
        assert found == pytest.approx(10.1093, abs=0.03)  # by Black and Scholes's formula


@pytest.mark.parametrize("name", ["result", "implied"])
def test_pickled_results_keep_their_numbers_and_explain_their_failures(release, name):
    result, expected = stored(release)[name], pd.DataFrame(json.loads((release / "results.json").read_text())[name])
    assert result.ok.tolist() == [True, False, False, False]
    pd.testing.assert_frame_equal(result.to_frame(), expected, check_exact=True)


def test_other_pickled_objects(release):
    then, now = stored(release), public_objects()
    assert (type(then["bounds"]), *then["bounds"]) == (gp.Bounds, *now["bounds"])
    assert isinstance(then["surface"], gp.Surface)
    np.testing.assert_allclose(then["surface"].values, now["surface"].values, atol=1e-9)
    assert then["status"] is gp.Status.BELOW_BOUND
    assert (type(then["error"]), str(then["error"])) == (gp.ChainError, "a message")
    assert set(then["functions"]) <= set(now["functions"])
    assert then["partial"](volatility=0.3).price == now["partial"](volatility=0.3).price


def test_pickled_smiles_read_as_they_did(release):
    if not (release / "smiles.pickle").exists():
        pytest.skip("it had no smiles")
    expected = json.loads((release / "smiles.json").read_text())
    loaded = pickle.loads((release / "smiles.pickle").read_bytes())
    for name, smiles in [*loaded.items(), *pickle.loads(pickle.dumps(loaded)).items()]:
        assert isinstance(smiles, gp.Smiles)
        for reading, values in readings_of(smiles).items():
            np.testing.assert_allclose(values, expected[name][reading], rtol=1e-9, err_msg=f"{reading} {name}")


def moved(release, tmp_path, name):
    """A copy of the release's folder in which this folder of parts can be resumed, and those parts."""
    if not (release / name).exists():
        pytest.skip("it had no such command")
    folder = shutil.copytree(release, tmp_path / "moved").resolve()
    manifest = folder / name / "_gpupricer.json"
    manifest.write_text(manifest.read_text().replace(HERE, folder.as_posix()))
    for path, _, changed in json.loads(manifest.read_text())["inputs"]:
        os.utime(path, ns=(changed, changed))  # which git does not keep
    return folder, sorted((folder / name).glob("part-*"))


def resume(command, folder):
    return subprocess.run(
        [sys.executable, "-m", "gpupricer", *command.split()], cwd=folder, capture_output=True, text=True, check=False
    )


def test_its_folder_of_prices_is_finished(release, tmp_path):
    folder, (kept, lost) = moved(release, tmp_path, "priced")
    expected = pd.read_parquet(folder / "priced")
    lost.unlink()
    assert resume(STREAMED, folder).returncode == 0
    assert kept.read_bytes() == (release / "priced" / kept.name).read_bytes()
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "priced"), expected, rtol=2e-3)


def test_its_folder_of_fits_is_kept_whole_and_never_mixed(release, tmp_path):
    folder, (kept, lost) = moved(release, tmp_path, "fitted")
    assert "wrote 0 of 2 parts" in resume(FITTED, folder).stderr
    lost.unlink()
    refused = resume(FITTED, folder)
    assert (refused.returncode, "begun by an earlier release" in refused.stderr) == (2, True)
    assert sorted((folder / "fitted").glob("part-*")) == [kept]
    assert kept.read_bytes() == (release / "fitted" / kept.name).read_bytes()
