import pytest

import soqn


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return soqn.read_log(tmp_path / "log.csv", **options)

    return read
