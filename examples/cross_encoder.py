"""`Reranker` as the last step after a cross-encoder."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from noisyrank_connectors import RerankedPage, Reranker


def search(
    query: str, texts: Mapping[str, str], model: Any, ranker: Reranker, user: str
) -> RerankedPage[str]:
    """`texts` are the candidates', by id. `model` is sentence-transformers' `CrossEncoder`."""
    pairs = [(query, text) for text in texts.values()]
    logits = model.predict(pairs, activation_fn=lambda raw: raw)
    # The budget is a share of the scores, so they should be proportional to relevance.
    chances_of_relevance = 1 / (1 + np.exp(-logits.astype(float)))
    return ranker.rerank(texts, chances_of_relevance, unit=user, query=query)
