"""`noisyrank init`, `deploy-files`, `serve`, `doctor` and `pipeline`."""

from pathlib import Path
from typing import Annotated

import typer

from noisyrank import InputError, PolicyError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.terminal import plain, print_json, print_table

pipeline = typer.Typer(no_args_is_help=True, help="Manage the OpenSearch search pipeline.")


def init(path: Annotated[Path, typer.Argument()] = opt.DEFAULT_CONFIG) -> None:
    """Write a commented configuration. An existing file is left alone."""
    from importlib.resources import files

    try:
        with path.open("xb") as file:
            file.write((files("noisyrank_plugin") / "template.toml").read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be created: {error.strerror}") from None
    print(f"Wrote {plain(path)}. Edit it, then check it with `noisyrank doctor`.")


def deploy_files(
    folder: Annotated[Path, typer.Argument()] = Path("noisyrank-deploy"),
    overwrite: opt.Overwrite = False,
    config: opt.OptionalConfig = None,
) -> None:
    """Write out the alert rules, dashboard, security roles and the log's index templates."""
    import json
    from importlib.resources import files

    from noisyrank_connectors._base import check_writable, whole_file
    from noisyrank_connectors._log import index_templates

    shipped = files("noisyrank_plugin") / "deploy"
    texts = {
        n: (shipped / n).read_text("utf-8") for n in ("alerts.yml", "dashboard.json", "roles.yml")
    }
    for index, template in index_templates(opt.settings(config).log).items():
        texts[f"{index}.template.json"] = json.dumps(template, indent=2) + "\n"
    names = list(texts)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be created: {error.strerror}") from None
    for name in names:
        check_writable(folder / name, overwrite=overwrite)
    for name in names:
        with whole_file(folder / name, overwrite=overwrite) as file:
            file.write(texts[name])
    print(plain(f"Wrote {', '.join(names)} to {folder}."))


def serve(
    config: opt.OptionalConfig = None,
    host: Annotated[str | None, typer.Option(help="Overrides service.host.")] = None,
    port: Annotated[int | None, typer.Option(help="Overrides service.port.")] = None,
    workers: Annotated[int | None, typer.Option(help="Overrides service.workers.")] = None,
) -> None:
    """Run the proxy and the re-rank endpoint."""
    from noisyrank_connectors._base import import_extra

    service = import_extra("noisyrank_plugin._service", "service", "The service")
    service.serve(opt.required(config), host=host, port=port, workers=workers)


def doctor(config: opt.OptionalConfig = None, as_json: opt.Json = False) -> None:
    """Check the configuration, Redis, OpenSearch, coverage and the plugin."""
    from noisyrank_connectors._config import load_config
    from noisyrank_connectors._doctor import Finding, examine

    try:
        findings = list(examine(load_config(opt.required(config))))
    except PolicyError as error:
        advice = ". `noisyrank init` writes one" if config and not config.exists() else ""
        findings = [Finding("config", "problem", f"{error}{advice}")]
    if as_json:
        print_json([vars(finding) for finding in findings])
    else:
        print_table(["", "check", "finding"], ((f.status, f.subject, f.detail) for f in findings))
    if any(finding.status == "problem" for finding in findings):
        raise typer.Exit(1)


@pipeline.command()
def install(
    name: Annotated[str, typer.Argument(help="The pipeline. Its other processors stay.")] = "fair",
    config: opt.OptionalConfig = None,
    policy: opt.PolicyName = None,
    default_for: Annotated[
        list[str] | None, typer.Option(metavar="INDEX", help="Make it this index's default.")
    ] = None,
) -> None:
    """Create a search pipeline that re-ranks, or add re-ranking to one."""
    from noisyrank_connectors._config import load_config
    from noisyrank_connectors._opensearch import connected, install_pipeline

    settings = load_config(opt.required(config))
    with connected(settings.opensearch) as client:
        install_pipeline(client, settings, name, policy, default_for or ())
    use = f"the default of {', '.join(default_for)}" if default_for else f"?search_pipeline={name}"
    print(plain(f"Installed the pipeline {name}, as {use}."))


@pipeline.command()
def remove(
    name: Annotated[str, typer.Argument(help="The pipeline. Its other processors stay.")] = "fair",
    config: opt.OptionalConfig = None,
) -> None:
    """Take re-ranking out of a pipeline, so that the plugin can be uninstalled."""
    from noisyrank_connectors._config import load_config
    from noisyrank_connectors._opensearch import (
        connected,
        pipelines,
        remove_pipeline,
        window_settings,
    )

    with connected(load_config(opt.required(config)).opensearch) as client:
        cleared = remove_pipeline(client, name)
        others = [n for n, each in pipelines(client).items() if window_settings(each) is not None]
    lines = [f"The pipeline {name} no longer re-ranks. It stays, for the searches that name it."]
    lines += [f"It is no longer the default of {', '.join(cleared)}."] if cleared else []
    lines += (
        [f"Before you uninstall the plugin, also remove {', '.join(others)}."] if others else []
    )
    print(*map(plain, lines), sep="\n")
