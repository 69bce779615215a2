"""`Reranker` as a Haystack component."""

from dataclasses import replace

from haystack import Document, component

from noisyrank_connectors import Reranker


@component
class FairRanker:
    """Put it after your ranker. It takes a configuration's path, so a pipeline can save it."""

    def __init__(self, config: str, top_k: int = 10) -> None:
        self.config, self.top_k = config, top_k
        self._ranker = Reranker(config)

    def close(self) -> None:
        self._ranker.close()

    @component.output_types(documents=list[Document])
    def run(self, documents: list[Document], user: str | None = None) -> dict[str, list[Document]]:
        ids = [document.id for document in documents]
        scores = [document.score for document in documents]
        page = self._ranker.rerank(ids, scores, unit=user, size=self.top_k)
        chosen = [documents[at] for at in page.order]
        if page.scores:
            chosen = [replace(d, score=s) for d, s in zip(chosen, page.scores, strict=True)]
        return {"documents": chosen}
