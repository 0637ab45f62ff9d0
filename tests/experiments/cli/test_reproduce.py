import dataclasses
import re
from pathlib import Path

import pandas as pd
import pytest

import soqn
from soqn.experiments import reproduce
from soqn.experiments.paper import printed, reproduction

from support.cli import run
from support.studies import stop_at


def test_a_bad_folder_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(reproduction, "reproduce", pytest.fail)
    (tmp_path / "index.html").mkdir()
    status, _, err = run(f"reproduce --out {tmp_path} --no-track")
    assert (status, "is a folder" in err) == (2, True)


def test_a_part_of_the_work_is_never_compared():
    with pytest.raises(KeyboardInterrupt):
        reproduce(workers=1, callbacks=[stop_at(1, KeyboardInterrupt)])


@pytest.mark.slow
def test_the_paper_is_reproduced_and_a_difference_fails(tmp_path, monkeypatch):
    from mlflow import MlflowClient

    kept = []
    monkeypatch.setattr(reproduction, "reproduce", lambda **options: kept.append(reproduce(**options)) or kept[0])
    outcome = run("reproduce --workers 1 --json")
    assert (outcome.status, outcome.json["counts"]) == (0, {"agrees": 500, "corrected": 11, "differs": 0})
    assert "Warning" not in outcome.err

    optima = pd.read_csv("reproduction/optima.csv")
    assert optima.iloc[:, 1:5].to_numpy().tolist() == [[5, 10, 15, 20], [0, 0, 14, 14], [0, 2, 13, 18]]
    assert optima["revenue"].tolist() == pytest.approx([5.1990919366, 5.1396894579, 5.3125197380], abs=1e-8)
    table = pd.read_csv("reproduction/table_1.csv", index_col="upper_2")
    assert (table.count().sum(), table.loc[20, "lower_2=15"]) == (245, pytest.approx(21.6064437359, abs=1e-7))
    assert len(list(Path("reproduction").glob("figure_*.png"))) == 19
    page = Path("reproduction/index.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == 20
    assert not re.search(r'(src|href)="(?!data:|#)|<script', page)

    client = MlflowClient(f"sqlite:///{tmp_path}/mlruns/mlflow.db")
    logged = client.get_run(outcome.json["run_id"])
    assert logged.data.metrics["corrected"] == 11
    assert "index.html" in [file.path for file in client.list_artifacts(logged.info.run_id)]
    assert len(client.search_runs([logged.info.experiment_id])) == 4

    (found,) = kept
    assert "(0, 0, 14, 14)" in str(found) and "(0, 0, 14, 14)" in found._repr_html_()
    for missing in (lambda: found.figure(1), lambda: found.table(3)):
        with pytest.raises(soqn.InputError, match="There is no"):
            missing()

    monkeypatch.setitem(printed.OPTIMA, "all policies", ((0, 2, 13, 18), "5.31254"))
    monkeypatch.setattr(reproduction, "reproduce", lambda **_: dataclasses.replace(found))
    monkeypatch.setattr(reproduction.Reproduction, "save", lambda *_, **__: [])
    status, out, err = run("reproduce --no-track")
    assert (status, "1 differs" in out, "beyond the known corrections" in err) == (1, True, True)
