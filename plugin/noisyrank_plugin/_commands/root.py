"""`noisyrank` itself, and its list of subcommands."""

from typing import Annotated

import typer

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
