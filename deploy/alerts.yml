# Prometheus rules for the noisyrank service. They expect the job name noisyrank, and the last
# needs a scrape with the admin token. docs/operations.md says what to do about each.
groups:
  - name: noisyrank
    rules:
      - alert: NoisyRankDown
        expr: up{job="noisyrank"} == 0 or absent(up{job="noisyrank"})
        for: 2m
        labels: { severity: page }
        annotations:
          summary: The service cannot be scraped.

      - alert: NoisyRankFallingBack
        expr: |
          sum by (reason) (rate(noisyrank_searches_total{outcome="fallback"}[5m]))
            / scalar(sum(rate(noisyrank_searches_total{outcome!="skipped"}[5m]))) > 0.01
        for: 5m
        labels: { severity: page }
        annotations:
          summary: Over 1% of searches keep OpenSearch's order because of {{ $labels.reason }}.

      - alert: NoisyRankPluginFallingBack
        expr: |
          sum by (reason) (rate(noisyrank_plugin_fallbacks_total[5m]))
            / scalar(sum(rate(noisyrank_routes_total[5m]))) > 0.01
        for: 5m
        labels: { severity: page }
        annotations:
          summary: The plugin serves OpenSearch's order for over 1% of searches because of {{ $labels.reason }}.

      - alert: NoisyRankLacksProbabilities
        expr: |
          sum(rate(noisyrank_searches_total{reason=~"no_probabilities|low_coverage"}[15m]))
            / sum(rate(noisyrank_searches_total{policy!=""}[15m])) > 0.05
        for: 15m
        labels: { severity: ticket }
        annotations:
          summary: Over 5% of searches are left alone for want of probabilities.

      - alert: NoisyRankCoverageFalling
        expr: |
          sum by (policy) (rate(noisyrank_coverage_sum[1h]))
            / sum by (policy) (rate(noisyrank_coverage_count[1h])) < 0.7
        for: 1h
        labels: { severity: ticket }
        annotations:
          summary: Under 70% of the hits of {{ $labels.policy }} have probabilities.

      # New documents can fill the page while most of the window is still known.
      - alert: NoisyRankPageCoverageFalling
        expr: |
          sum by (policy) (rate(noisyrank_page_coverage_sum[1h]))
            / sum by (policy) (rate(noisyrank_page_coverage_count[1h])) < 0.7
        for: 30m
        labels: { severity: ticket }
        annotations:
          summary: Under 70% of the top hits that {{ $labels.policy }} serves have probabilities.

      - alert: NoisyRankStoreStale
        expr: min by (collection) (noisyrank_store_age_seconds) > 604800
        labels: { severity: ticket }
        annotations:
          summary: Nothing has been written to {{ $labels.collection }} for a week.

      - alert: NoisyRankFollowerBehind
        expr: min by (collection) (noisyrank_follower_lag_seconds) > 300
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: The follower of {{ $labels.collection }} is over five minutes behind, or has stopped.

      - alert: NoisyRankStoreDrifted
        expr: sum by (collection) (max by (collection, kind) (noisyrank_check_documents{kind!="extra"})) > 0
        labels: { severity: ticket }
        annotations:
          summary: The last check found documents of {{ $labels.collection }} that differed from the index, or were bad.

      - alert: NoisyRankSlow
        expr: |
          histogram_quantile(0.99,
            sum by (le, step) (rate(noisyrank_step_seconds_bucket{step=~"lookup|rank"}[5m]))) > 0.1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: One search in a hundred spends over 100 ms on {{ $labels.step }}.

      - alert: NoisyRankConfigurationRefused
        expr: sum(increase(noisyrank_config_reloads_total{result="refused"}[15m])) > 0
        labels: { severity: ticket }
        annotations:
          summary: A changed configuration was refused, so the old one is still in force.

      - alert: NoisyRankLogLosing
        expr: sum(increase(noisyrank_log_lost_total[15m])) > 0
        labels: { severity: ticket }
        annotations:
          summary: The experiment log is dropping records.

      # A group must be due the exposure of 50 whole pages, or chance alone would fire this.
      - alert: NoisyRankExposureDrift
        expr: |
          abs(
            sum by (policy, group) (increase(noisyrank_exposure_total{order="after"}[1h]))
              / sum by (policy, group) (increase(noisyrank_exposure_due_total[1h])) - 1
          ) > 0.2
          and sum by (policy, group) (increase(noisyrank_exposure_due_total[1h])) > 50
        for: 1h
        labels: { severity: ticket }
        annotations:
          summary: Under {{ $labels.policy }}, the exposure of {{ $labels.group }} is over a fifth off its target.
