"""`noisyrank` itself, and its list of subcommands."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from noisyrank_plugin._commands import (
    audit,
    backfill,
    calibrate,
    console,
    diagnose,
    evaluate,
    experiment,
    label,
    operations,
    person,
    rerank,
    store,
    sync,
)


class _Sectioned(TyperCommand):
    """Plain help, in which a flag may name a section of its own."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            usual = "Arguments" if param.param_type_name == "argument" else "Options"
            if record := param.get_help_record(ctx):
                sections.setdefault(getattr(param, "rich_help_panel", None) or usual, []).append(
                    record
                )
        for title in filter(sections.get, sections):
            with formatter.section(title):
                formatter.write_dl(sections[title])


app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # Its tracebacks can show local variables: probabilities.
    rich_markup_mode=None,
)
app.command()(console.example)
app.command()(console.console)
app.command()(rerank.rerank)
app.command()(calibrate.calibrate)
app.command()(backfill.backfill)
store.store.command()(sync.sync)
store.store.command()(sync.verify)
app.add_typer(store.store, name="store")
app.command()(diagnose.diagnose)
app.command()(evaluate.evaluate)
app.command()(label.label)
app.command()(evaluate.reproduce)
app.add_typer(experiment.experiment, name="experiment")
app.command()(audit.audit)
app.command()(audit.explain)
app.add_typer(person.person, name="person")
app.command()(operations.init)
app.command()(operations.deploy_files)
app.command()(operations.doctor)
app.command()(operations.serve)
app.add_typer(operations.pipeline, name="pipeline")
for command in (*app.registered_commands, *store.store.registered_commands):
    command.cls = _Sectioned


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("noisyrank"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Fair re-ranking for OpenSearch, when group membership is only known as probabilities."""
