"""`Reranker` as the last step after a cross-encoder."""

from collections.abc import Mapping
from typing import Any

from torch.nn import Sigmoid

from noisyrank_connectors import RerankedPage, Reranker


def search(
    query: str, texts: Mapping[str, str], model: Any, ranker: Reranker, user: str
) -> RerankedPage[str]:
    """`texts` are the candidates', by id. `model` is sentence-transformers' `CrossEncoder`."""
    pairs = [(query, text) for text in texts.values()]
    # The budget is a share of the scores, so it needs chances of relevance, and not logits.
    chances_of_relevance = model.predict(pairs, activation_fn=Sigmoid())
    return ranker.rerank(texts, chances_of_relevance, unit=user, query=query)
