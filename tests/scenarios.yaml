# The search flow, case by case. test_scenarios.py runs these through an exchange, and the plugin's
# ConversationTest through the plugin and the service's steps.
#
# A scenario has the user's `request`, under a policy whose window is 4, and then `steps`. Each step
# is a search that the flow must `send`, with OpenSearch's `reply` or `error`, or the ids that it
# must `rank`, with the window's new `order` or a `reason` why there is none. Nothing else may be
# sent. The flow ends with an `outcome` and the ids of a `page`, or with an error's `status`.
# `after` names scenarios to run first, for what the flow remembers of them.
parts:
  - &a {_index: i, _id: a, _score: 4.0, _seq_no: 1, _primary_term: 1}
  - &b {_index: i, _id: b, _score: 3.0, _seq_no: 2, _primary_term: 1}
  - &c {_index: i, _id: c, _score: 2.0, _seq_no: 3, _primary_term: 1}
  - &d {_index: i, _id: d, _score: 1.0, _seq_no: 4, _primary_term: 1}
  - &e {_index: i, _id: e, _score: 0.5, _seq_no: 5, _primary_term: 1}
  - &query {match: {text: word}}
  - &highlight {fields: {text: {}}}
  - &nested {nested: {path: posts, query: *query}}
  - &inner {nested: {path: posts, query: *query, inner_hits: {}}}
  - &plain {query: *query, size: 2}
  - &costly {query: *query, size: 2, highlight: *highlight}
  - &window {query: *query, from: 0, size: 4}
  - &costly_window {<<: *window, highlight: *highlight}
  - &keys {query: *query, size: 4, seq_no_primary_term: true, _source: false}
  - &id_keys
    {query: *query, size: 4, seq_no_primary_term: true, stored_fields: _none_, docvalue_fields: [key]}
  - &in_index {term: {_index: i}}
  - &page
    query: {bool: {must: *query, filter: {ids: {values: [c, a]}}}}
    post_filter: {bool: {filter: [*in_index]}}
    size: 3
    seq_no_primary_term: true
  - &costly_page {<<: *page, highlight: *highlight}
  - &bare_page {<<: *page, query: {bool: {filter: {ids: {values: [c, a]}}}}, sort: [_doc]}
  - &unscored {_score: null, sort: [7]}
  - &got_bare_page {send: *bare_page, reply: {hits: [{<<: [*unscored, *a]}, {<<: [*unscored, *c]}]}}
  - &four {hits: [*a, *b, *c, *d], total: 9}
  - &two {hits: [*a, *b], total: 9}
  - &ranked {rank: [a, b, c, d], order: [2, 0, 1, 3]}
  - &got_keys {send: *keys, reply: *four}
  - &got_window {send: *costly_window, reply: *four}
  - &got_own {send: *costly, reply: *two}
  - &keyed
    total: 9
    hits:
      - {<<: *a, _id: null, fields: {key: [a]}}
      - {<<: *b, _id: null, fields: {key: [b]}}
      - {<<: *c, _id: null, fields: {key: [c]}}
      - {<<: *d, _id: null, fields: {key: [d]}}
  - &refused {status: 400, type: illegal_argument_exception}
  - &moved {status: 404, type: search_context_missing_exception}
  - &rejected {status: 429, type: rejected_execution_exception}
  - &cancelled {status: 500, type: task_cancelled_exception}
  - &one_phase {outcome: reranked, route: one_phase, page: [c, a]}
  - &two_phase {outcome: reranked, route: two_phase, page: [c, a]}
  - &retried {outcome: reranked, route: two_phase_failed, page: [c, a]}

scenarios:
  # Which route is taken.
  small hits take one phase:
    <<: *one_phase
    request: *plain
    steps: [{send: *window, reply: *four}, *ranked]
  highlights take two phases:
    <<: *two_phase
    request: *costly
    steps: [*got_keys, *ranked, {send: *costly_page, reply: {hits: [*a, *c]}}]
  with an id_field, hits are taken to be large until some are seen:
    <<: *two_phase
    id_field: key
    request: *plain
    steps: [{send: *id_keys, reply: *keyed}, *ranked, *got_bare_page]
  hits that were small take one phase, even with an id_field:
    <<: *one_phase
    after: [small hits take one phase]
    id_field: key
    request: *plain
    steps: [{send: *window, reply: *four}, *ranked]
  a search of a large index:
    <<: *one_phase
    request: *plain
    steps: [{send: *window, reply: {<<: *four, total: 5000}}, *ranked]
  small hits of a large index take two phases with an id_field:
    <<: *two_phase
    after: [a search of a large index]
    id_field: key
    request: *plain
    steps: [{send: *id_keys, reply: *keyed}, *ranked, *got_bare_page]
  but not if the second would have to run the query:
    <<: *one_phase
    after: [a search of a large index]
    id_field: key
    request: {<<: *plain, query: &named {bool: {should: [{match: {text: {query: word, _name: w}}}]}}}
    steps: [{send: {<<: *window, query: *named}, reply: *four}, *ranked]
  nor if the post filter has a name, whose score can depend on the query:
    <<: *one_phase
    after: [a search of a large index]
    id_field: key
    request: {<<: *plain, post_filter: *named}
    steps: [{send: {<<: *window, post_filter: *named}, reply: *four}, *ranked]
  a score that another processor gave to a page with no query means one phase:
    <<: *retried
    id_field: key
    request: *plain
    steps:
      - {send: *id_keys, reply: *keyed}
      - *ranked
      - {send: *bare_page, reply: {hits: [*a, *c]}}
      - {send: *window, reply: *four}
      - *ranked
  hits of 2 KB:
    <<: *one_phase
    request: *plain
    steps: [{send: *window, reply: {<<: *four, source_bytes: 2000}}, *ranked]
  hits of 2 KB take one phase without an id_field:
    <<: *one_phase
    after: [hits of 2 KB]
    request: *plain
    steps: [{send: *window, reply: {<<: *four, source_bytes: 9000}}, *ranked]
  hits of 9 KB take two:
    <<: *two_phase
    after: [hits of 2 KB take one phase without an id_field]
    request: *plain
    steps: [*got_keys, *ranked, *got_bare_page]
  a page of over half the window takes one phase:
    <<: *one_phase
    request: {<<: *costly, size: 3}
    steps: [*got_window, *ranked]
    page: [c, a, b]
  a query that is not on the list takes one phase:
    <<: *one_phase
    request: {<<: *costly, query: &random {function_score: {random_score: {}}}}
    steps: [{send: {<<: *costly_window, query: *random}, reply: *four}, *ranked]
  so does one deep inside a query that is:
    <<: *one_phase
    request: {<<: *costly, query: &deep {bool: {should: [{constant_score: {filter: *random}}]}}}
    steps: [{send: {<<: *costly_window, query: *deep}, reply: *four}, *ranked]
  so does another plugin's ext:
    <<: *one_phase
    request: {<<: *costly, ext: {other: {}}}
    steps: [{send: {<<: *costly_window, ext: {other: {}}}, reply: *four}, *ranked]
  so does explain:
    <<: *one_phase
    request: {<<: *costly, explain: true}
    steps: [{send: {<<: *costly_window, explain: true}, reply: *four}, *ranked]
  so does a completion suggester:
    <<: *one_phase
    request: {<<: *costly, suggest: &completion {s: {prefix: w, completion: {field: hint}}}}
    steps: [{send: {<<: *costly_window, suggest: *completion}, reply: *four}, *ranked]
  so do top_hits with inner hits:
    <<: *one_phase
    request: {query: *inner, size: 2, aggs: &best {best: {top_hits: {size: 1}}}}
    steps: [{send: {<<: *window, query: *inner, aggs: *best}, reply: *four}, *ranked]

  # What each phase asks for.
  each part goes to the phase that needs it:
    <<: *two_phase
    request:
      <<: [*costly, &each {_source: [text], version: true, fields: [year], docvalue_fields: [year]},
        &whole {aggs: *best, min_score: 0.25, suggest: {s: {text: w, term: {field: text}}}},
        &both {timeout: 1s, stats: [tag], track_total_hits: 50, indices_boost: [{i: 2}]}]
      post_filter: &recent {range: {year: {gte: 3}}}
    steps:
      - {send: {<<: [*keys, *whole, *both], post_filter: *recent}, reply: *four}
      - *ranked
      - send: {<<: [*costly_page, *each, *both], post_filter: {bool: {filter: [*in_index, *recent]}}}
        reply: {hits: [*a, *c]}
  inner hits are fetched only for the page:
    <<: *two_phase
    request: &with_inner {query: *inner, size: 2}
    steps:
      - &got_nested_keys {send: {<<: *keys, query: *nested}, reply: *four}
      - *ranked
      - send: &inner_page {<<: *page, query: {bool: {must: *inner, filter: {ids: {values: [c, a]}}}}}
        reply: {hits: [*a, *c]}
  only the page's collapsed groups are expanded:
    <<: *two_phase
    request: {<<: *plain, collapse: &collapse {field: team, inner_hits: {name: more}}}
    steps:
      - send: {<<: *keys, collapse: {field: team}}
        reply: {total: 9, hits: [*a, *b, {<<: *c, fields: {team: [red]}}, *d]}
      - *ranked
      - send:
          <<: *page
          query: *query
          collapse: *collapse
          post_filter:
            bool:
              filter:
                - bool: {should: [{terms: {team: [red]}}, {bool: {must_not: {exists: {field: team}}}}]}
        reply: {hits: [*a, *c]}
  a highlighter that matches any field never sees our ids:
    <<: *two_phase
    request: {<<: *plain, highlight: &any_field {<<: *highlight, require_field_match: false}}
    steps:
      - *got_keys
      - *ranked
      - send:
          <<: *page
          query: *query
          highlight: *any_field
          post_filter: {bool: {filter: [*in_index, {ids: {values: [c, a]}}]}}
        reply: {hits: [*a, *c]}
  no index is ruled out by the page's query:
    <<: *two_phase
    request: *costly
    steps:
      - {send: *keys, reply: {total: 9, hits: [*a, *b, &other_c {<<: *c, _index: j}, *d]}}
      - *ranked
      - send:
          <<: *costly_page
          post_filter:
            bool:
              filter:
                - bool:
                    should:
                      - bool: {filter: [{term: {_index: j}}, {ids: {values: [c]}}]}
                      - bool: {filter: [*in_index, {ids: {values: [a]}}]}
        reply: {hits: [*a, *other_c]}
  an empty page is still asked for, since its options may be wrong:
    request: *costly
    steps:
      - {send: *keys, reply: {hits: []}}
      - {rank: [], order: []}
      - send:
          <<: *costly_page
          query: *query
          post_filter: {bool: {filter: [{bool: {should: []}}, {ids: {values: []}}]}}
          size: 1
        reply: {hits: []}
    outcome: reranked
    route: two_phase
    page: []

  the aggregations stay in the first phase, so that they are of the same moment as the hits:
    <<: *two_phase
    after: [a search of a large index]
    id_field: key
    request: {<<: *plain, aggs: &jobs {jobs: {terms: {field: job}}}}
    steps:
      - {send: {<<: *id_keys, aggs: *jobs}, reply: *keyed}
      - *ranked
      - *got_bare_page

  a page that keeps the whole query but not the aggregations counts its hits, so that it is exact:
    <<: *two_phase
    request:
      {<<: *plain, aggs: *jobs, highlight: *any_field}
    steps:
      - {send: {<<: *keys, aggs: *jobs}, reply: *four}
      - *ranked
      - send:
          <<: *page
          query: *query
          highlight: *any_field
          track_total_hits: true
          post_filter: {bool: {filter: [*in_index, {ids: {values: [c, a]}}]}}
        reply: {hits: [*a, *c]}

  # When two phases do not do.
  a document has gone:
    <<: *retried
    request: *costly
    steps: [*got_keys, *ranked, {send: *costly_page, reply: {hits: [*a]}}, *got_window, *ranked]
  a document has changed:
    <<: *retried
    request: *costly
    steps:
      [*got_keys, *ranked, {send: *costly_page, reply: {hits: [*a, {<<: *c, _seq_no: 9}]}}, *got_window, *ranked]
  the page search is refused:
    <<: *retried
    request: *costly
    steps: [*got_keys, *ranked, {send: *costly_page, error: *refused}, *got_window, *ranked]
  a shard moves during the page search:
    <<: *retried
    request: *costly
    steps: [*got_keys, *ranked, {send: *costly_page, error: *moved}, *got_window, *ranked]
  the keys are refused:
    <<: *retried
    request: *costly
    steps: [{send: *keys, error: *refused}, *got_window, *ranked]
  a hit lacks the id_field:
    <<: *retried
    id_field: key
    request: *costly
    steps: [{send: *id_keys, reply: {hits: [{<<: *a, _id: null}]}}, *got_window, *ranked]
  another processor has dropped some keys:
    <<: *retried
    request: *costly
    steps: [{send: *keys, reply: *two}, *got_window, *ranked]
  one id is on two shards of the window:
    <<: *retried
    request: *costly
    steps:
      - {send: *keys, reply: &twins {total: 9, hits: [*a, *b, *c, {<<: *c, _score: 1.99}]}}
      - &ranked_twins {rank: [a, b, c, c], order: [2, 0, 1, 3]}
      - {send: *costly_window, reply: *twins}
      - *ranked_twins
  the page search finds one id twice:
    <<: *retried
    request: *costly
    steps:
      [*got_keys, *ranked, {send: *costly_page, reply: {hits: [*a, *c, *c]}}, *got_window, *ranked]
  another replica's scores give way to the window's:
    <<: *two_phase
    request: *costly
    steps: [*got_keys, *ranked, {send: *costly_page, reply: &near {hits: [*a, {<<: *c, _score: 2.05}]}}]
    scores: [2.0, 4.0]
  unless the hits hold other scores too:
    <<: *retried
    request: *with_inner
    steps:
      - *got_nested_keys
      - *ranked
      - {send: *inner_page, reply: *near}
      - {send: {<<: *window, query: *inner}, reply: *four}
      - *ranked
  scores that are far apart are another search's:
    <<: *retried
    request: *costly
    steps:
      [*got_keys, *ranked, {send: *costly_page, reply: {hits: [*a, {<<: *c, _score: 3.0}]}}, *got_window, *ranked]
  three failed splits pause splitting:
    <<: *one_phase
    after: [a document has gone, a document has changed, the keys are refused]
    request: *costly
    steps: [*got_window, *ranked]
  a request that fails every way is not held against splitting:
    request: *costly
    steps:
      - {send: *keys, error: *refused}
      - {send: *costly_window, error: *refused}
      - {send: *costly, error: *refused}
    status: 400
  two failed splits do not pause it:
    <<: *two_phase
    after:
      - a document has gone
      - a request that fails every way is not held against splitting
      - unless the hits hold other scores too
      - a document has changed
    request: *costly
    steps: [*got_keys, *ranked, {send: *costly_page, reply: {hits: [*a, *c]}}]

  # When the user's own search serves.
  a field sort:
    request: &sorted {<<: *plain, sort: [{year: asc}]}
    steps: [{send: *sorted, reply: *two}]
    outcome: "skipped: sorted"
    route: original
    page: [a, b]
  a completion beside collapse, which a window could spoil:
    <<: &left_alone {outcome: "skipped: completion", route: original, page: [a, b]}
    request: &collapsing {<<: *plain, suggest: *completion, collapse: {field: team}}
    steps: [{send: *collapsing, reply: *two}]
  a completion beside rescore:
    <<: *left_alone
    request: &rescoring
      {<<: *plain, suggest: *completion, rescore: [{query: {rescore_query: *query}}]}
    steps: [{send: *rescoring, reply: *two}]
  a page past the window:
    request: &far {<<: *plain, from: 4}
    steps: [{send: *far, reply: {hits: [*e]}}]
    outcome: "skipped: beyond_window"
    route: original
    page: [e]
  the window is refused:
    request: *plain
    steps: [{send: *window, error: *refused}, {send: *plain, reply: *two}]
    outcome: "fallback: window_refused"
    route: original
    page: [a, b]
  a shard moves during the window's search:
    request: *plain
    steps: [{send: *window, error: *moved}, {send: *plain, reply: *two}]
    outcome: "fallback: window_refused"
    route: original
    page: [a, b]
  the window loses a shard:
    request: *costly
    steps: [{send: *keys, reply: {<<: *four, failure: *refused}}, *got_own]
    outcome: "fallback: partial_window"
    route: original
    page: [a, b]
  the window times out:
    request: *plain
    steps: [{send: *window, reply: {<<: *four, timed_out: true}}, {send: *plain, reply: *two}]
    outcome: "fallback: partial_window"
    route: original
    page: [a, b]
  the window cannot be ranked:
    request: *costly
    steps: [*got_keys, {rank: [a, b, c, d], reason: store_unavailable}, *got_own]
    outcome: "fallback: store_unavailable"
    route: original
    page: [a, b]

  # Paging.
  a page across the window's end:
    <<: *one_phase
    request: {<<: *plain, from: 3}
    steps:
      - {send: {<<: *window, size: 5}, reply: {total: 9, hits: [*a, *b, *c, *d, *e]}}
      - {rank: [a, b, c, d, e], order: [3, 2, 1, 0]}
    page: [a, e]
  a page across the end of a window that another processor cut short:
    <<: *one_phase
    request: {<<: *plain, from: 1}
    steps:
      - {send: *window, reply: *two}
      - {rank: [a, b], order: [1, 0]}
      - {send: {<<: *window, from: 2, size: 1}, reply: {hits: [*c]}}
    page: [a, c]
  a cursor:
    <<: *one_phase
    request: {<<: *plain, sort: &ties [{_score: desc}, {key: asc}], search_after: [4.0, a]}
    steps:
      - send: {<<: *window, size: 6, sort: *ties}
        reply:
          hits: [{<<: *a, sort: [4.0, a]}, {<<: *b, sort: [3.0, b]}, {<<: *c, sort: [2.0, c]}]
      - {rank: [a, b, c], order: [1, 2, 0]}
  a cursor that OpenSearch refuses:
    request: &bad_cursor {<<: *plain, sort: *ties, search_after: [4.0]}
    steps: [{send: *bad_cursor, error: *refused}]
    status: 400

  # Nothing is sent after a rejection, a cancellation, or an error that is not of our making.
  the window is rejected:
    {request: *plain, steps: [{send: *window, error: *rejected}], status: 429}
  the keys are rejected:
    {request: *costly, steps: [{send: *keys, error: *rejected}], status: 429}
  the page is rejected:
    {request: *costly, steps: [*got_keys, *ranked, {send: *costly_page, error: *rejected}], status: 429}
  the one phase after two is rejected:
    request: *costly
    steps: [{send: *keys, error: *refused}, {send: *costly_window, error: *rejected}]
    status: 429
  the end of a page is rejected:
    request: {<<: *plain, from: 1}
    steps:
      - {send: *window, reply: *two}
      - {rank: [a, b], order: [1, 0]}
      - {send: {<<: *window, from: 2, size: 1}, error: *rejected}
    status: 429
  the keys are cancelled:
    {request: *costly, steps: [{send: *keys, error: *cancelled}], status: 500}
  the page is cancelled:
    {request: *costly, steps: [*got_keys, *ranked, {send: *costly_page, error: *cancelled}], status: 500}
  a circuit breaker trips:
    request: *costly
    steps: [{send: *keys, error: {status: 429, type: circuit_breaking_exception}}]
    status: 429
  the index is missing:
    request: *costly
    steps: [{send: *keys, error: {status: 404, type: index_not_found_exception}}]
    status: 404
  no shard is available:
    request: *costly
    steps: [{send: *keys, error: {status: 503, type: no_shard_available_action_exception}}]
    status: 503
  one shard rejects the window, so the others' hits serve:
    request: *plain
    steps: [{send: *window, reply: {<<: *four, failure: *rejected}}]
    outcome: "fallback: partial_window"
    route: one_phase
    page: [a, b]
  one shard rejects the keys:
    {request: *costly, steps: [{send: *keys, reply: {<<: *four, failure: *rejected}}], status: 429}
  one shard cancels the page:
    request: *costly
    steps: [*got_keys, *ranked, {send: *costly_page, reply: {hits: [*a], failure: *cancelled}}]
    status: 500

  # Shadow mode serves the user's own search, whatever becomes of the window.
  shadow mode: &shadow
    shadow: true
    request: *costly
    steps: [*got_own, *got_keys, *ranked]
    outcome: "skipped: shadow"
    route: original
    page: [a, b]
  shadow mode, with the window rejected:
    {<<: *shadow, steps: [*got_own, {send: *keys, error: *rejected}]}
  shadow mode, with a shard rejecting the user's own:
    {<<: *shadow, steps: [{send: *costly, reply: {<<: *two, failure: *rejected}}]}
  shadow mode, with the user's own rejected:
    {shadow: true, request: *costly, steps: [{send: *costly, error: *rejected}], status: 429}
