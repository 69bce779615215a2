"""`Reranker` as a Haystack component."""

from dataclasses import replace

from haystack import Document, component

from noisyrank_connectors import Reranker


@component
class FairRanker:
    """Put it after your ranker. If a joiner follows, give the policy `descending_scores = true`."""

    def __init__(self, ranker: Reranker, top_k: int = 10) -> None:
        self._ranker, self._top_k = ranker, top_k

    @component.output_types(documents=list[Document])
    def run(self, documents: list[Document], user: str | None = None) -> dict[str, list[Document]]:
        ids = [document.id for document in documents]
        scores = [document.score for document in documents if document.score is not None]
        page = self._ranker.rerank(ids, scores or None, unit=user, size=self._top_k)
        chosen = [documents[at] for at in page.order]
        if page.scores:
            chosen = [replace(d, score=s) for d, s in zip(chosen, page.scores, strict=True)]
        return {"documents": chosen}
