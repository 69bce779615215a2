"""`Reranker` as a LangChain document compressor."""

from collections.abc import Sequence

from langchain_core.callbacks import Callbacks
from langchain_core.documents import BaseDocumentCompressor, Document
from pydantic import ConfigDict

from noisyrank_connectors import Reranker


class FairCompressor(BaseDocumentCompressor):
    """Put it after your ranker. Without scores in the metadata, the documents' order is used."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    ranker: Reranker
    top_n: int = 10
    id_key: str = "id"
    """Where the metadata has the id. Most of LangChain's re-rankers drop `Document.id`."""
    score_key: str = "relevance_score"

    def compress_documents(
        self, documents: Sequence[Document], query: str, callbacks: Callbacks = None
    ) -> Sequence[Document]:
        ids = [document.metadata.get(self.id_key, document.id) for document in documents]
        scores = [document.metadata.get(self.score_key) for document in documents]
        page = self.ranker.rerank(ids, scores, size=self.top_n, query=query)
        return [documents[at] for at in page.order]
