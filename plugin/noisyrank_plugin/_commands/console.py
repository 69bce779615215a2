"""`noisyrank example` and `noisyrank console`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from noisyrank import InputError
from noisyrank_plugin._commands import options as opt
from noisyrank_plugin._commands.policies import PolicyFlags
from noisyrank_plugin._commands.queries import QueryFlags
from noisyrank_plugin._commands.terminal import plain, print_table

if TYPE_CHECKING:
    from noisyrank_plugin._console import Views


def example(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    seed: Annotated[int, typer.Option(min=0)] = 0,
    overwrite: opt.Overwrite = False,
) -> None:
    """Write synthetic files to try every command on."""
    from noisyrank_analysis._samples import example_files
    from noisyrank_connectors._base import check_writable, whole_file

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be created: {error.strerror}") from None
    made = list(example_files(seed))
    for name, _, _ in made:
        check_writable(folder / name, overwrite=overwrite)
    for name, _, text in made:
        with whole_file(folder / name, overwrite=overwrite) as file:
            file.write(text)
    print_table(["file", "holds"], ((folder / name, meaning) for name, meaning, _ in made))
    print(plain(f"All of it is synthetic. Try: noisyrank console {folder / 'queries.csv'}"))


@opt.flatten_flags
def console(
    wanted: PolicyFlags,
    source: QueryFlags,
    file: opt.OptionalFile = None,
    index: Annotated[str | None, opt.each("NAME", "By default, the first collection's.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 is any free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the link.")] = True,
) -> None:
    """See your own searches before and after, on a local web page.

    It searches the configuration's OpenSearch and Redis, or else FILE, as `evaluate` takes it.
    """
    import threading
    import webbrowser

    from noisyrank_plugin._console import Console

    if file and index:
        raise InputError("give either a FILE or --index")
    views = _table_source(file, wanted, source) if file else _live(index, wanted, source)
    with Console(views, port) as server, contextlib.suppress(KeyboardInterrupt):
        print(f"The console is at {server.link}\nCtrl-C stops it.", flush=True)
        if browser:  # A text browser would hold this thread until it is closed.
            threading.Thread(target=webbrowser.open, args=[server.link], daemon=True).start()
        server.serve_forever()


def _table_source(file: str, wanted: PolicyFlags, source: QueryFlags) -> "Views":
    from noisyrank_plugin._console import TableSource, Views

    lists, policy = source.table(file, wanted, cells=True)
    table = TableSource(file, lists, source.truth(policy))
    return Views(table, policy, source.policy_name(wanted, None))


def _live(index: str | None, wanted: PolicyFlags, source: QueryFlags) -> "Views":
    from noisyrank_plugin._console import LiveSource, Views

    if (path := wanted.config) is None:
        raise InputError(
            "there is no noisyrank.toml: give a FILE, or write one with `noisyrank init`"
        )
    covered = (",".join(each.indices) for each in opt.settings(path).collections.values())
    if not (index := index or next(filter(None, covered), None)):
        raise InputError(f"{path} has no collection to search")
    config, policy = source.live(wanted, index)
    live = LiveSource(config, index, source.field or (), source.truth(policy))
    return Views(live, policy, source.policy_name(wanted, index))
