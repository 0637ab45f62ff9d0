import pytest


@pytest.fixture
def without_files(monkeypatch):
    """Drawing the report takes far longer than a small campaign."""
    monkeypatch.setattr("soqn.experiments.campaigns.campaign.files_of", lambda comparison: {})
