import numpy as np
import pytest

import pyomo_decomp as decomp
from pyomo_decomp.formats.files import read_file
from pyomo_decomp.structure.detectors import families
from pyomo_decomp.structure.detectors.names import parsed
from pyomo_decomp.structure.pattern import Pattern

STYLES = ["{}({},{})", "{}[{},{}]", "{}({}_{})", "{}_{}_{}"]


@pytest.mark.parametrize(
    ("name", "family", "indices"),
    [
        *((style.format("x", "a", 1), "x", ["a", "1"]) for style in STYLES),
        ("c_e_plant(3)_cap(a_1)_", "c_e_plant_cap_", ["3", "a", "1"]),
        ("flow(north_sea__2030_01)", "flow", ["north_sea", "2030_01"]),
        ("BAL@12", "BAL", ["12"]),
        ("R0001", "R", []),
    ],
)
def test_names_are_parsed(name, family, indices):
    assert parsed(name) == (family, indices)


def storage_file(path, style, sites=("ash", "elm", "oak"), hours=48):
    """Its rows are shuffled within each hour, and sites meet in one row an hour."""
    rows, entries, rng = [], {}, np.random.default_rng(0)
    for t in range(hours):
        for site in rng.permutation(sites):
            rows.append(row := style.format("balance", site, t))
            for column, entry in ((("stock", site, t), 1), (("make", site, t), -1), (("stock", site, t - 1), -1))[
                : 2 + (t > 0)
            ]:
                entries.setdefault(style.format(*column), []).append((row, entry))
            entries[style.format("make", site, t)] += [(style.format("limit", "all", t), 1), ("cost", 1)]
        rows.append(style.format("limit", "all", t))
    columns = [f" {column} {row} {entry}" for column, own in entries.items() for row, entry in own]
    path.write_text(
        "\n".join(["NAME", "ROWS", " N cost", *(f" L {row}" for row in rows), "COLUMNS", *columns, "RHS", "ENDATA"])
    )
    return path


@pytest.mark.parametrize("style", STYLES)
def test_a_files_names_give_sites_and_windows(style, tmp_path):
    labelled = read_file(storage_file(tmp_path / "storage.mps", style), None, 0)
    pattern = Pattern(labelled.problem.matrix)

    def sizes(detector):
        splits = (each.complete(pattern) for each in detector(labelled, pattern))
        return {(each.block_count, len(each.coupling_rows), len(each.linking_columns)) for each in splits}

    assert (3, 48, 0) in sizes(families.propose)
    assert sizes(families.propose_windows) >= {(4, 0, 9), (8, 0, 21)}


def test_a_model_read_from_a_file_keeps_the_hints_of_its_names(tmp_path):
    structure = decomp.detect(decomp.read_model(storage_file(tmp_path / "storage.mps", STYLES[0])))
    assert any("balance" in trial.source for trial in structure._layout.trials)
