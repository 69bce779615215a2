"""For probabilities that come from outside the index: who still needs them, and who refuses."""

import itertools
from collections.abc import Iterator

from noisyrank_connectors._backfill import IndexAnswers
from noisyrank_connectors._store import Documents, Origin, Said, Schema, check_seen


def missing_keys(answers: IndexAnswers, documents: Documents) -> Iterator[str]:
    """Yield the key of each document that lacks an attribute, unless its person has refused any."""
    documents.answers.restore()
    live = documents.live()
    schema = live.schema if live else Schema({})
    for batch, chunk in answers.of_everybody(schema):
        settled = documents.answers.refusers(batch.ids, schema.groups)
        settled.update(batch.ids[row] for row in chunk.problems)
        for saying in batch.sayings.values():
            settled.update(itertools.compress(batch.ids, saying.values == Said.REFUSAL))
        if live:
            stored = documents.read(live, batch.ids)
            is_whole = (stored.all_origins(schema) != Origin.UNKNOWN).all(axis=1)
            settled.update(itertools.compress(stored.ids, is_whole))
        yield from (key for key in batch.ids if key not in settled)


def store_opt_outs(answers: IndexAnswers, documents: Documents, *, force: bool) -> int:
    """Enter what the `opt_out` field says in the register, and count those for whom it is true."""
    documents.answers.restore()
    schema, count = documents.require_live().schema, 0
    unseen = {answers.settings.opt_out or ""}
    for batch, _ in answers.of_everybody(schema):
        documents.hear(schema, batch)
        count += int((batch.sayings[""].values == Said.REFUSAL).sum())
        unseen -= batch.fields
    if not force:
        check_seen(unseen - answers.index.mapped(unseen), "nobody's opt-out could be stored")
    return count
