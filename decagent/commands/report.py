"""The `decagent report` command."""

from pathlib import Path

import click

from agent.errors import InputError
from decagent.commands._options import PATH


@click.command("report")
@click.argument("folders", metavar="DIR...", type=PATH, nargs=-1, required=True)
@click.option("--out", type=PATH, help="The page [report.html, inside DIR if there is only one].")
@click.option("--export", type=PATH, help="Also write the figures and CSV tables to this folder.")
@click.option(
    "--format",
    "formats",
    type=click.Choice(["pdf", "svg", "png"], case_sensitive=False),
    multiple=True,
    help="Of the exported figures; may be repeated [pdf].",
)
def command(
    folders: tuple[Path, ...], out: Path | None, export: Path | None, formats: tuple[str, ...]
) -> int:
    """Make one HTML page from runs, or from the folders of one run's hosts."""
    from decagent.report.writing import write_report

    if formats and export is None:
        raise InputError(
            "--format is that of the exported figures. Name their folder with --export."
        )
    folder = folders[0] if len(folders) == 1 and folders[0].is_dir() else Path()
    page = out or folder / "report.html"
    write_report(folders, page, export, formats or ("pdf",))
    click.echo(f"Report: {page}")
    if export:
        click.echo(f"Figures and tables: {export}")
    return 0
