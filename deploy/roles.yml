# The least rights that each part of noisyrank needs, for OpenSearch's security plugin.
# Add them to your roles.yml, with your own indices in place of people*. The tests use these.
_meta: { type: roles, config_version: 2 }

# Whoever searches, through any door. Only rendering is for our sake: without it, the proxy and the
# Python client leave templates alone.
noisyrank_search:
  cluster_permissions:
    - indices:data/read/msearch
    - indices:data/read/search/template
    - indices:data/read/search/template/render
    - indices:data/read/msearch/template
  index_permissions:
    - index_patterns: ["people*"]
      allowed_actions: ["indices:data/read/search*"]

# The user in the configuration: it writes the log.
noisyrank_service:
  cluster_permissions: ["indices:data/write/bulk"]
  index_permissions:
    - index_patterns: ["ubi_queries*", "ubi_events*", ".ds-ubi_*", "noisyrank_losses*"]
      allowed_actions:
        - indices:admin/create
        - indices:admin/mapping/put
        - indices:admin/mapping/auto_put
        - indices:data/write/bulk*
        - indices:data/write/index
        - indices:data/write/delete # For a record whose unit is erased while it is on its way.

# `noisyrank doctor`, `evaluate --replay` and `console`.
noisyrank_doctor:
  cluster_permissions:
    - cluster:monitor/main
    - cluster:monitor/nodes/info
    - cluster:admin/search/pipeline/get
  index_permissions:
    - index_patterns: ["people*"]
      allowed_actions:
        - indices:data/read/search*
        - indices:data/read/field_caps* # Optional: it notices a misspelt `opt_out`.
        - indices:monitor/settings/get
    - index_patterns: ["noisyrank_register"] # This shows none of its entries.
      allowed_actions: ["indices:monitor/settings/get", "indices:monitor/stats"]

# `noisyrank pipeline install` and `remove`. The index rights are for --default-for.
noisyrank_install:
  cluster_permissions:
    - cluster:monitor/nodes/info
    - cluster:admin/search/pipeline/get
    - cluster:admin/search/pipeline/put
  index_permissions:
    - index_patterns: ["people*"]
      allowed_actions: ["indices:monitor/settings/get", "indices:admin/settings/update"]

# Every load and follower, `store confirm`, `store export`, `person erase` and `person allow`.
# The register holds the groups that people have named, so give this to nobody else.
noisyrank_register:
  cluster_permissions: ["indices:data/write/bulk"]
  index_permissions:
    - index_patterns: ["noisyrank_register"]
      allowed_actions:
        - indices:admin/create
        - indices:data/read/search*
        - indices:data/write/bulk*
        - indices:data/write/index
        - indices:monitor/settings/get

# `noisyrank backfill --from-index`, or of a file that lacks the collection's `opt_out`.
noisyrank_backfill:
  index_permissions:
    - index_patterns: ["people*"]
      allowed_actions:
        - indices:data/read/search*
        - indices:data/read/field_caps* # Optional: it notices a field that is hidden or misspelt.
        - indices:data/read/point_in_time/create
        - indices:data/read/point_in_time/delete
        - indices:monitor/settings/get

# `noisyrank store sync` and `store verify`, together with noisyrank_backfill.
noisyrank_sync:
  cluster_permissions: ["indices:data/read/mget"]
  index_permissions:
    - index_patterns: ["people*"]
      allowed_actions:
        - indices:admin/shards/search_shards
        - indices:data/read/mget*
        - indices:admin/refresh* # Only for a collection with a `person_field`.

# `noisyrank experiment report`, `audit`, `explain`, `label --since` and `person show`.
noisyrank_report:
  cluster_permissions: ["indices:data/read/scroll*"] # Optional: it reads the log faster.
  index_permissions:
    - index_patterns: ["ubi_queries*", "ubi_events*", ".ds-ubi_*", "noisyrank_losses*"]
      allowed_actions:
        - indices:data/read/search*
        - indices:data/read/field_caps*
        - indices:admin/get
        - indices:admin/refresh*
    - index_patterns: ["noisyrank_register"]
      allowed_actions: ["indices:data/read/search*", "indices:monitor/settings/get"]

# `noisyrank person erase`, together with noisyrank_report and noisyrank_register.
noisyrank_erase:
  cluster_permissions: ["indices:data/write/bulk"]
  index_permissions:
    - index_patterns: ["ubi_queries*", "ubi_events*", ".ds-ubi_*"]
      allowed_actions:
        - indices:data/write/bulk*
        - indices:data/write/index
        - indices:data/write/delete
