"""The `tariff` command: arguments in, library calls, files out."""

from tariff.cli.app import app


def main() -> None:
    app(prog_name="tariff")
