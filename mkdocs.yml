site_name: noisyrank
site_description: Fair re-ranking for OpenSearch, when group membership is only a classifier's guess
theme: { name: readthedocs, highlightjs: false, navigation_depth: 2 }
validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }
markdown_extensions: [tables, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., connectors, analysis]
          options: { show_root_heading: true, show_source: false, heading_level: 3, filters: ["!^_"] }
nav:
  - Start:
      - index.md
      - installing.md
      - tutorial.md
      - caution.md
  - Make P:
      - probabilities.md
      - sync.md
  - Measure and choose:
      - evaluation.md
      - targets.md
  - Serve:
      - doors.md
      - experiments.md
      - deploying.md
      - kubernetes.md
      - security.md
      - operations.md
  - Answer for it:
      - audit.md
      - people.md
  - Explanation:
      - fairness.md
      - method.md
      - paper.md
      - benchmarks.md
      - tested.md
      - architecture.md
  - Reference:
      - policies.md
      - configuration.md
      - outcomes.md
      - files.md
      - store.md
      - python.md
      - api.md
