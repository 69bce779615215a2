"""Composes searches at random from the whole search API, for the indices of `corpus`."""

import base64
import itertools
import json
import random

from noisyrank_connectors._wire.parts import Parts
from tests.stack.corpus import ROUTES, TEAMS, WORDS
from tests.stack.harness import WINDOW

TIES = ["_score", {"key": "desc"}, "_index"]
_BY_TEAM = {"terms": {"field": "team"}}


class Generator(random.Random):
    """`modules` says that the node has scripts and joins."""

    def __init__(self, seed, *, modules):
        super().__init__(seed)
        self.modules, self._names = modules, itertools.count()

    def search(self):
        """A body and its parameters, without paging."""
        body = self.some(
            query=(0.95, self.query),
            post_filter=(0.15, lambda: self.query(1)),
            min_score=(0.06, lambda: self.choice([0.01, 0.5, 1.2])),
            sort=(0.2, self.sort),
            collapse=(0.15, self.collapse),
            rescore=(0.05, self.rescore),
            aggs=(0.3, self.aggregations),
            suggest=(0.15, self.suggest),
            track_scores=(0.2, True),
            track_total_hits=(0.2, lambda: self.choice([True, False, 5, 100])),
            terminate_after=(0.02, 90),
            profile=(0.02, True),
            timeout=(0.05, "30s"),
            stats=(0.05, ["generated"]),
            derived=(0.02 * self.modules, {"twice": {"type": "long", "script": "emit(2)"}}),
            nonsense=(0.005, 1),
        )
        params = self.some(
            search_type=(0.3, "dfs_query_then_fetch"),
            include_named_queries_score=(0.25, "true"),
            routing=(0.1, lambda: ",".join(self.sample(ROUTES, 2))),
            preference=(0.08, lambda: self.choice(["someone", "_local", "_shards:0,1"])),
            q=(0.06, lambda: f"summary:{self.word()} OR years:>{self.randrange(40)}"),
            typed_keys=(0.1, "true"),
            rest_total_hits_as_int=(0.05, "true"),
            pre_filter_shard_size=(0.1, "1"),
            batched_reduce_size=(0.05, "2"),
            request_cache=(0.03, "true"),
            _source_excludes=(0.05, "posts,about"),
            docvalue_fields=(0.03, "years,key"),
            stored_fields=(0.02, "job"),
            version=(0.03, "true"),
            seq_no_primary_term=(0.03, "true"),
            suggest_field=(0.02, "summary"),
            filter_path=(0.04, lambda: self.choice(["hits,suggest,ext", "-_shards,-**.about"])),
        )
        if "top_hits" in str(body):  # Its ties would fall to whichever shard answered first.
            params.pop("batched_reduce_size", None)
        if "sort" in body and "completion" in str(body.get("suggest")):
            body.pop("track_scores", None)  # OpenSearch may never answer a search with all three.
        params |= {"suggest_text": "enginer"} if "suggest_field" in params else {}
        return body | self.fetch_options(), params

    def page(self):
        start = self.choice([0, 0, 0, 0, 3, 10, 25, WINDOW - 4, WINDOW + 2])
        return {"from": start, "size": self.choice([1, 4, 10, 10, 10, 10, 17, 45, 0])}

    def some(self, **options):
        """Each option with its chance. A callable makes the value."""
        chosen = ((k, v) for k, (chance, v) in options.items() if self.random() < chance)
        return {key: value() if callable(value) else value for key, value in chosen}

    def word(self):
        return self.choice(WORDS)

    def named(self):
        return self.some(
            _name=(0.3, lambda: f"n{next(self._names)}"),
            boost=(0.2, lambda: self.choice([0.5, 3])),
        )

    def query(self, depth=2):
        if depth == 0 or self.random() < 0.3:
            return self.leaf()

        def inner():
            return self.query(depth - 1)

        def several():
            return [inner() for _ in range(self.randint(1, 3))]

        def boolean():
            more = self.some(must=(0.3, inner), filter=(0.2, inner), must_not=(0.15, self.leaf))
            return {"should": several(), **more}

        kinds = [
            *[("bool", boolean)] * 5,
            *[("nested", self.nested)] * 3,
            ("dis_max", lambda: {"queries": several(), "tie_breaker": 0.3}),
            ("constant_score", lambda: {"filter": inner()}),
            ("boosting", lambda: {"positive": inner(), "negative": inner(), "negative_boost": 0.2}),
            ("function_score", lambda: {"query": inner(), "functions": [self.function()]}),
        ]
        if self.modules:
            script = {"source": "_score * (1 + doc['years'].value)"}
            kinds += [
                ("script_score", lambda: {"query": inner(), "script": script}),
                ("has_child", lambda: self.join(type="pupil", score_mode="max")),
                ("has_parent", lambda: self.join(parent_type="mentor", score=True)),
            ]
        name, make = self.choice(kinds)
        clause = {name: make() | self.named()}
        wrapped = {"wrapper": {"query": base64.b64encode(json.dumps(clause).encode()).decode()}}
        return wrapped if self.random() < 0.03 else clause

    def leaf(self):
        words, named = f"{self.word()} {self.word()}", self.named()
        spans = [{"span_term": {"summary": word}} for word in words.split()]
        return self.choice(
            [
                *[{"match": {"summary": {"query": words, **named}}}] * 6,
                {"match_all": named},
                {"match_phrase": {"summary": {"query": words, "slop": 3, **named}}},
                {"multi_match": {"query": words, "fields": ["summary^2", "job"], **named}},
                {"query_string": {"query": f"{words} plan*", "default_field": "summary", **named}},
                {"simple_query_string": {"query": words, "fields": ["summary"], **named}},
                {"term": {"summary": {"value": self.word(), **named}}},
                {"terms": {"team": self.sample(TEAMS, 30), **named}},
                {"range": {"years": {"gte": self.randrange(45), **named}}},
                {"range": {"joined": {"lt": "2020-01-01", **named}}},
                {"exists": {"field": "team", **named}},
                {"prefix": {"summary": {"value": self.word()[:3], **named}}},
                {"wildcard": {"summary": {"value": "*ing", **named}}},
                {"fuzzy": {"summary": {"value": self.word()[1:], **named}}},
                {"span_near": {"clauses": spans, "slop": 5, "in_order": False, **named}},
                {"intervals": {"summary": {"match": {"query": words}, **named}}},
                {"more_like_this": {"fields": ["summary"], "like": words, "min_term_freq": 1}},
                {"geo_distance": {"distance": "4000km", "home": [0, 0], **named}},
                {"distance_feature": {"field": "joined", "pivot": "300d", "origin": "2020-01-01"}},
                {"term": {"summary": "absent"}},
            ]
        )

    def function(self):
        return self.some(filter=(0.3, self.leaf)) | self.choice(
            [
                {"weight": 2},
                {"field_value_factor": {"field": "rating", "modifier": "ln2p"}},
                {"gauss": {"years": {"origin": 10, "scale": 8}}},
                {"random_score": {"seed": 7, "field": "_seq_no"}},
            ]
        )

    def nested(self):
        query = {"match": {"posts.title": {"query": self.word(), **self.named()}}}
        mode = self.choice(["avg", "sum", "max", "none"])
        inner = self.some(inner_hits=(0.6, lambda: self.inner_hits("posts.title")))
        return {"path": "posts", "query": query, "score_mode": mode, **inner}

    def join(self, **options):
        return {"query": self.leaf(), **options, **self.some(inner_hits=(0.5, self.inner_hits))}

    def inner_hits(self, field="summary"):
        return {"name": f"i{next(self._names)}"} | self.some(
            size=(0.5, 2),
            explain=(0.15, True),
            _source=(0.5, False),
            highlight=(0.3, {"fields": {field: {}}}),
            seq_no_primary_term=(0.1, True),
        )

    def sort(self):
        return self.choice([TIES, TIES, TIES, ["_score"], {"_score": "desc"}, [{"years": "asc"}]])

    def collapse(self):
        def group():
            more = self.some(sort=(0.4, [{"years": "desc"}]), collapse=(0.1, {"field": "job"}))
            return self.inner_hits() | more

        groups = self.some(inner_hits=(0.7, lambda: [group() for _ in range(self.randint(1, 2))]))
        return {"field": self.choice(["team", "team", "desk", "rating", "key", "job"]), **groups}

    def rescore(self):
        return {"window_size": self.choice([20, 500]), "query": {"rescore_query": self.leaf()}}

    def aggregations(self):
        top = {"top_hits": {"size": 2} | self.fetch_options(top_level=False)}
        below = {"aggs": {"below": self.choice([top, {"avg": {"field": "years"}}])}}
        kinds = [
            top,
            {"terms": {"field": "job"}, **below},
            {"filter": self.leaf(), **below},
            {"global": {}, **below},
            {"sampler": {"shard_size": 20}, **below},
            {"diversified_sampler": {"field": "job"}, **below},
            {"date_histogram": {"field": "joined", "calendar_interval": "year"}},
            {"nested": {"path": "posts"}, "aggs": {"posts": {"top_hits": {"size": 1}}}},
            {"significant_text": {"field": "summary"}},
            {"stats": {"field": "years"}},
        ]
        return {f"a{at}": kind for at, kind in enumerate(self.sample(kinds, self.randint(1, 2)))}

    def suggest(self):
        kinds = [
            {"text": "enginer", "term": {"field": "summary"}},
            {"text": "enginer planing", "phrase": {"field": "summary"}},
            {"prefix": "eng", "completion": {"field": "hint", "size": 3}},
        ]
        return {f"s{at}": kind for at, kind in enumerate(self.sample(kinds, self.randint(1, 2)))}

    def highlight(self):
        options = self.some(
            type=(0.4, lambda: self.choice(["plain", "unified"])),
            # The default one carries state from hit to hit, so two direct answers can disagree.
            fragmenter=(1, "simple"),
            require_field_match=(0.4, False),
            number_of_fragments=(0.2, 0),
            highlight_query=(0.1, self.leaf),
        )
        return {"fields": {name: {} for name in self.choice([["summary"], ["*"]])}, **options}

    def fetch_options(self, *, top_level=True):
        script = {"plus": {"script": "doc['years'].value + 1"}}
        return self.some(
            highlight=(0.45, self.highlight),
            _source=(
                0.25,
                lambda: self.choice([False, ["job", "posts.title"], {"excludes": "a*"}]),
            ),
            stored_fields=(0.08, lambda: self.choice([["job"], ["*"], [], ["_source"], "_none_"])),
            docvalue_fields=(0.12, ["key", "team", {"field": "joined", "format": "yyyy"}]),
            fields=(0.12 * top_level, lambda: self.choice([["job", "home"], ["te*"]])),
            script_fields=(0.1 * self.modules, script),
            version=(0.12, True),
            seq_no_primary_term=(0.12, lambda: self.random() < 0.8),
            explain=(0.06, lambda: self.random() < 0.7),
        )


class FacetedGenerator(Generator):
    """Searches with aggregations, most of which may be split."""

    def search(self):
        while True:
            body, params = super().search()
            body["aggs"] = self.aggregations()
            if Parts.of(params, body).can_split or self.random() < 0.02:
                return body, params

    def page(self):
        return {"from": self.choice([0, 0, 0, 3, 25, WINDOW - 4]), "size": self.choice([1, 10, 17])}

    def aggregations(self):
        below = {"aggs": {"below": self.choice([{"stats": {"field": "years"}}, _BY_TEAM])}}
        kinds = [
            {"terms": {"field": "job", "min_doc_count": self.choice([0, 1])}, **below},
            {"filter": self.leaf(), **below},
            {"global": {}, **below},
            {"sampler": {"shard_size": 20}, **below},
            {"histogram": {"field": "years", "interval": 5}},
            {"date_histogram": {"field": "joined", "calendar_interval": "year"}},
            {"range": {"field": "years", "ranges": [{"to": 10}, {"from": 10}]}, **below},
            {"composite": {"sources": [{"team": _BY_TEAM}]}},
            {"nested": {"path": "posts"}, "aggs": {"likes": {"sum": {"field": "posts.likes"}}}},
            {"significant_terms": {"field": "job"}},
            {"cardinality": {"field": "team"}},
        ]
        return {f"a{at}": kind for at, kind in enumerate(self.sample(kinds, self.randint(1, 3)))}


class LoneRangeGenerator(FacetedGenerator):
    """OpenSearch 3 approximates such a query, by rules that depend on the rest of the search."""

    def search(self):
        body, params = super().search()
        body["query"] = self.choice(
            [
                {"range": {"years": {"gte": self.randrange(20)}}},
                {"range": {"joined": {"lt": "2022-01-01"}}},
            ]
        )
        body["track_total_hits"] = self.choice([False, False, 5, 700, True])
        if self.random() < 0.3:
            del body["aggs"]
        return body, params
