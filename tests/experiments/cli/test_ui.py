import os
import shutil
import socket
import subprocess

import pytest

from soqn.experiments import Campaign, Problem

from support.campaigns import SPACE, bowl
from support.cli import run
from support.tracking import answers, free_port, place_store, started

FIRST_CHART = """() => {
    const curves = document.querySelector('.js-plotly-plot')?.data?.filter(curve => curve.y?.length) ?? [];
    const named = Object.fromEntries(curves.map(curve => [curve.name, [...curve.y]]));
    return Object.keys(named).length > 1 && named;
}"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_says_why_it_cannot_serve(monkeypatch):
    def refusal(command):
        status, _, err = run(command)
        assert status == 2
        return err

    assert "There is no MLflow store" in refusal("ui")
    place_store()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another with --port" in refusal(f"ui --port {taken.getsockname()[1]}")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{free_port()}")
    assert "which has its own UI" in refusal("ui")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_finds_the_runs_and_their_best_values():
    from playwright.sync_api import sync_playwright

    place_store()
    campaign = Campaign("study", objectives=[Problem(bowl, SPACE)], searchers=["local", "random"], budget=9, seeds=2)
    trials = campaign.run().trials.query("repetition == 1")
    port = free_port()
    site = f"http://127.0.0.1:{port}/"
    command = "-c", "from soqn.experiments.cli import main; main()", "ui", "--port", port
    with started(*command, stdout=subprocess.PIPE) as ui, sync_playwright() as playwright:
        assert f"is at {site[:-1]}" in ui.stdout.readline()
        flags = ["--no-sandbox"] * (os.geteuid() == 0)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1600, "height": 600})
        page.set_default_timeout(300_000)
        # MLflow's assistant would look for language models on this machine.
        page.route(lambda url: not url.startswith(site) or "/assistant/" in url, lambda route: route.abort())
        page.goto(f"{site}#/experiments/1/runs?workflowType=machine_learning&searchFilter=params.repetition%3D'1'")
        page.get_by_role("gridcell").filter(has=page.get_by_role("link", name="study")).locator("button").first.click()
        page.get_by_role("link", name="bowl, local, 1").wait_for()
        assert sorted(page.get_by_role("link", name="bowl,").all_inner_texts()) == ["bowl, local, 1", "bowl, random, 1"]
        page.locator("label:has(input[value=CHART])").click()
        page.get_by_text("bowl, random, 1 (best_value)").wait_for()
        expected = {f"bowl, {name}, 1": list(values) for name, values in trials.groupby("searcher")["best_value"]}
        assert page.wait_for_function(FIRST_CHART).json_value() == expected
        browser.close()
        ui.terminate()
        assert ui.wait() == 143
    assert not answers(port)
