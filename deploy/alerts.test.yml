# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: a healthy service fires nothing
    interval: 1m
    input_series:
      - { series: 'up{job="noisyrank"}', values: 1x180 }
      - { series: 'noisyrank_searches_total{policy="p",outcome="reranked"}', values: 0+1000x180 }
      - { series: 'noisyrank_searches_total{policy="p",outcome="fallback",reason="timeout"}', values: 0+5x180 }
      - { series: 'noisyrank_searches_total{policy="p",outcome="skipped",reason="low_coverage"}', values: 0+20x180 }
      - { series: 'noisyrank_page_coverage_sum{policy="p"}', values: 0+900x180 }
      - { series: 'noisyrank_page_coverage_count{policy="p"}', values: 0+1000x180 }
      - { series: 'noisyrank_store_age_seconds{collection="c"}', values: 0+60x180 }
      - { series: 'noisyrank_check_documents{collection="c",kind="extra"}', values: 3x180 }
      - { series: 'noisyrank_follower_lag_seconds{collection="c"}', values: 1x180 }
      - { series: 'noisyrank_coverage_sum{policy="p"}', values: 0+900x180 }
      - { series: 'noisyrank_coverage_count{policy="p"}', values: 0+1000x180 }
      - { series: 'noisyrank_step_seconds_bucket{step="rank",le="0.01"}', values: 0+1000x180 }
      - { series: 'noisyrank_step_seconds_bucket{step="rank",le="+Inf"}', values: 0+1000x180 }
      - { series: 'noisyrank_config_reloads_total{result="applied"}', values: 0+1x180 }
      - { series: 'noisyrank_log_lost_total{log="ubi"}', values: 0x180 }
      - { series: 'noisyrank_exposure_total{policy="p",group="g:a",order="before"}', values: 0+10x180 }
      - { series: 'noisyrank_exposure_total{policy="p",group="g:a",order="after"}', values: 0+27x180 }
      - { series: 'noisyrank_exposure_due_total{policy="p",group="g:a"}', values: 0+30x180 }
      - { series: 'noisyrank_exposure_total{policy="rare",group="g:a",order="after"}', values: 0+0.1x180 }
      - { series: 'noisyrank_exposure_due_total{policy="rare",group="g:a"}', values: 0+0.5x180 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 3h, exp_samples: [] }

  - name: each fault fires its rule
    interval: 1m
    input_series:
      - { series: 'noisyrank_searches_total{policy="p",outcome="reranked"}', values: 0+1000x180 }
      - { series: 'noisyrank_searches_total{policy="p",outcome="fallback",reason="timeout"}', values: 0+20x180 }
      - { series: 'noisyrank_searches_total{policy="p",outcome="skipped",reason="no_probabilities"}', values: 0+100x180 }
      - { series: 'noisyrank_routes_total{door="endpoint",route="original"}', values: 0+1000x180 }
      - { series: 'noisyrank_plugin_fallbacks_total{reason="internal_error"}', values: 0+20x180 }
      - { series: 'noisyrank_page_coverage_sum{policy="p"}', values: 0+100x180 }
      - { series: 'noisyrank_page_coverage_count{policy="p"}', values: 0+1000x180 }
      - { series: 'noisyrank_store_age_seconds{collection="c"}', values: 600000+60x180 }
      - { series: 'noisyrank_check_documents{collection="c",kind="different"}', values: 3x180 }
      - { series: 'noisyrank_follower_lag_seconds{collection="c"}', values: 0+60x180 }
      - { series: 'noisyrank_coverage_sum{policy="p"}', values: 0+600x180 }
      - { series: 'noisyrank_coverage_count{policy="p"}', values: 0+1000x180 }
      - { series: 'noisyrank_step_seconds_bucket{step="rank",le="0.1"}', values: 0+900x180 }
      - { series: 'noisyrank_step_seconds_bucket{step="rank",le="0.25"}', values: 0+1000x180 }
      - { series: 'noisyrank_step_seconds_bucket{step="rank",le="+Inf"}', values: 0+1000x180 }
      - { series: 'noisyrank_config_reloads_total{result="refused"}', values: 0x175 1x5 }
      - { series: 'noisyrank_log_lost_total{log="ubi"}', values: 0x175 9x5 }
      - { series: 'noisyrank_exposure_total{policy="p",group="g:a",order="after"}', values: 0+21x180 }
      - { series: 'noisyrank_exposure_due_total{policy="p",group="g:a"}', values: 0+30x180 }
    promql_expr_test:
      - expr: sum without (alertstate, severity, job) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples:
          - { labels: '{alertname="NoisyRankDown"}', value: 1 }
          - { labels: '{alertname="NoisyRankFallingBack",reason="timeout"}', value: 1 }
          - { labels: '{alertname="NoisyRankPluginFallingBack",reason="internal_error"}', value: 1 }
          - { labels: '{alertname="NoisyRankLacksProbabilities"}', value: 1 }
          - { labels: '{alertname="NoisyRankCoverageFalling",policy="p"}', value: 1 }
          - { labels: '{alertname="NoisyRankPageCoverageFalling",policy="p"}', value: 1 }
          - { labels: '{alertname="NoisyRankStoreStale",collection="c"}', value: 1 }
          - { labels: '{alertname="NoisyRankFollowerBehind",collection="c"}', value: 1 }
          - { labels: '{alertname="NoisyRankStoreDrifted",collection="c"}', value: 1 }
          - { labels: '{alertname="NoisyRankSlow",step="rank"}', value: 1 }
          - { labels: '{alertname="NoisyRankConfigurationRefused"}', value: 1 }
          - { labels: '{alertname="NoisyRankLogLosing"}', value: 1 }
          - { labels: '{alertname="NoisyRankExposureDrift",policy="p",group="g:a"}', value: 1 }
