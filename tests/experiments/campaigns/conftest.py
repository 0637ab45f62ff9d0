import pytest


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def without_files(monkeypatch):
    """Drawing the report takes far longer than a small campaign."""
    monkeypatch.setattr("soqn.experiments.campaigns.campaign.files_of", lambda comparison: {})
