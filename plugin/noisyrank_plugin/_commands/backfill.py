"""`noisyrank backfill`."""

from noisyrank_plugin._commands import options as opt


def backfill(
    file: opt.File, collection: opt.CollectionName, redis: opt.Redis = opt.LOCAL_REDIS
) -> None:
    """Load group probabilities into a new generation, and switch it on."""
    from noisyrank_connectors import Collection
    from noisyrank_connectors._backfill.columns import Columns
    from noisyrank_connectors._backfill.load import load
    from noisyrank_connectors._tables.files import open_table

    with open_table(file, ["id"]) as table, Collection(redis, collection) as target:
        summary = load(target, table, Columns().reader(table))
    print(f"Loaded {summary.documents:,} documents into {collection}.")
