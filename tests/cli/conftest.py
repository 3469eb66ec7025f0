import shlex

import pytest
from typer.testing import CliRunner

from tariff.cli.app import app


@pytest.fixture
def run(tmp_path, monkeypatch, undrawn):
    """Run a command in an empty folder. It must succeed, or fail cleanly with this `error`."""
    monkeypatch.chdir(tmp_path)

    def run(command, error=None):
        result = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
        if error is None:
            assert result.exit_code == 0, result.stderr
        else:
            assert result.exit_code != 0
            assert error in result.stderr
            assert len(result.stderr.splitlines()) <= 8
        return result

    return run
