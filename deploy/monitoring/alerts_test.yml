# Each case lists all the alerts that fire, before and after its trouble is due.
# Series are scraped, and rules evaluated, at Prometheus's default interval.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: an idle cluster, and a restart that resets the counters
    interval: 1m
    input_series:
      - {series: 'up{job="mib",instance="a"}', values: 1x9 0 1x20}
      - {series: 'mib_ready{job="mib",instance="a"}', values: 1x9 _ 0 1x19}
      - {series: 'up{job="mib",instance="b"}', values: 1x30}
      - {series: 'mib_ready{job="mib",instance="b"}', values: 1x30}
      - {series: 'mib_height{job="mib",instance="a"}', values: 7x30}
      - {series: 'mib_mempool_transactions{job="mib",instance="a"}', values: 0x30}
      - {series: 'mib_peer_faults_total{job="mib",instance="a",peer="3",kind="malformed"}', values: 0x30}
      - {series: 'mib_busy_refusals_total{job="mib",instance="a"}', values: 50x9 _ 0x20}
      - {series: 'mib_disk_free_bytes{job="mib",instance="a"}', values: 9000x30}
    promql_expr_test:
      - {expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 11m, exp_samples: []}
      - {expr: *firing, eval_time: 12m, exp_samples: []}
      - {expr: *firing, eval_time: 30m, exp_samples: []}

  - name: a busy cluster
    interval: 1m
    input_series:
      - {series: 'mib_height{job="mib",instance="a"}', values: 0+600x30}
      - {series: 'mib_mempool_transactions{job="mib",instance="a"}', values: 900x30}
      - {series: 'mib_own_proposals_rejected_total{job="mib",instance="a"}', values: 0+6x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}

  - name: no replica is ready
    interval: 1m
    input_series:
      - {series: 'mib_ready{job="mib",instance="a"}', values: 1x4 0x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - {expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="MibClusterHalted"}', value: 1}]}

  - name: no replica answers
    interval: 1m
    input_series:
      - {series: 'up{job="mib",instance="a"}', values: 1x4 0x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - {expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="MibClusterHalted"}', value: 1}]}

  - name: a fault before the first scrape
    interval: 1m
    input_series:
      - {series: 'mib_peer_faults_total{job="mib",instance="a",peer="3",kind="malformed"}', values: _x15 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="MibPeerFaulty"}', value: 1}]}
      - {expr: *firing, eval_time: 30m, exp_samples: []}

  - name: MibNothingCommits
    interval: 1m
    input_series:
      - {series: 'mib_mempool_transactions{job="mib",instance="a"}', values: 0x4 3x20}
      - {series: 'mib_height{job="mib",instance="a"}', values: 1+1x4 5x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 6m, exp_samples: []}
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="MibNothingCommits"}', value: 1}]}

  - name: MibDiskHung
    interval: 1m
    input_series:
      - {series: 'mib_state{job="mib",instance="a",state="disk_hung"}', values: _x5 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - {expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="MibDiskHung"}', value: 1}]}

  - name: MibDiverged
    interval: 1m
    input_series:
      - {series: 'mib_state{job="mib",instance="a",state="diverged"}', values: _x5 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="MibDiverged"}', value: 1}]}

  - name: MibPeerFaulty
    interval: 1m
    input_series:
      - {series: 'mib_peer_faults_total{job="mib",instance="a",peer="3",kind="equivocation"}', values: 0x14 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="MibPeerFaulty"}', value: 1}]}

  - name: MibStranded
    interval: 1m
    input_series:
      - {series: 'mib_stranded{job="mib",instance="a"}', values: 0x4 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: []}
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="MibStranded"}', value: 1}]}

  - name: MibRolledBack
    interval: 1m
    input_series:
      - {series: 'mib_rolled_back{job="mib",instance="a"}', values: 0x4 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="MibRolledBack"}', value: 1}]}

  - name: MibReplicaDown
    interval: 1m
    input_series:
      - {series: 'up{job="mib",instance="a"}', values: 1x4 0x20}
      - {series: 'up{job="mib",instance="b"}', values: 1x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 6m, exp_samples: []}
      - {expr: *firing, eval_time: 7m, exp_samples: [{labels: '{alertname="MibReplicaDown"}', value: 1}]}

  - name: MibReplicaNotReady
    interval: 1m
    input_series:
      - {series: 'mib_ready{job="mib",instance="a"}', values: 1x4 0x20}
      - {series: 'mib_ready{job="mib",instance="b"}', values: 1x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 6m, exp_samples: []}
      - {expr: *firing, eval_time: 7m, exp_samples: [{labels: '{alertname="MibReplicaNotReady"}', value: 1}]}

  - name: MibPeerUnreachable
    interval: 1m
    input_series:
      - {series: 'mib_peer_connected{job="mib",instance="a",peer="3"}', values: 1x4 0x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: []}
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="MibPeerUnreachable"}', value: 1}]}

  - name: MibPeerFlooding
    interval: 1m
    input_series:
      - {series: 'mib_peer_pauses_total{job="mib",instance="a",peer="3"}', values: 0x4 9+9x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="MibPeerFlooding"}', value: 1}]}

  - name: MibReplicaSlow
    interval: 1m
    input_series:
      - {series: 'mib_own_proposals_rejected_total{job="mib",instance="a"}', values: 0x4 90+90x20}
      - {series: 'mib_height{job="mib",instance="a"}', values: 100+100x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 19m, exp_samples: []}
      - {expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="MibReplicaSlow"}', value: 1}]}

  - name: MibOverloaded
    interval: 1m
    input_series:
      - {series: 'mib_busy_refusals_total{job="mib",instance="a"}', values: 0x4 9+9x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 19m, exp_samples: []}
      - {expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="MibOverloaded"}', value: 1}]}

  - name: MibConnectionsExhausted
    interval: 1m
    input_series:
      - {series: 'mib_http_connections{job="mib",instance="a"}', values: 9x4 64x20}
      - {series: 'mib_http_connections_limit{job="mib",instance="a"}', values: 64x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: []}
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="MibConnectionsExhausted"}', value: 1}]}

  - name: MibDiskLow
    interval: 1m
    input_series:
      - {series: 'mib_disk_low{job="mib",instance="a"}', values: 0x4 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: []}
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="MibDiskLow"}', value: 1}]}

  - name: MibDiskFillsSoon
    interval: 1m
    input_series:
      - {series: 'mib_disk_free_bytes{job="mib",instance="a"}', values: 100000-1000x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 15m, exp_samples: []}
      - {expr: *firing, eval_time: 16m, exp_samples: [{labels: '{alertname="MibDiskFillsSoon"}', value: 1}]}

  - name: MibDamageFound
    interval: 1m
    input_series:
      - {series: 'mib_damage_found_total{job="mib",instance="a"}', values: 0x64 1x5}
    promql_expr_test:
      - {expr: *firing, eval_time: 64m, exp_samples: []}
      - {expr: *firing, eval_time: 65m, exp_samples: [{labels: '{alertname="MibDamageFound"}', value: 1}]}

  - name: MibDamageUnrepaired
    interval: 1m
    input_series:
      - {series: 'mib_damaged_blocks{job="mib",instance="a"}', values: 0x4 2x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 14m, exp_samples: []}
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="MibDamageUnrepaired"}', value: 1}]}

  - name: MibSnapshotGap
    interval: 1m
    input_series:
      - {series: 'mib_snapshot_gap{job="mib",instance="a"}', values: 0x4 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 19m, exp_samples: []}
      - {expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="MibSnapshotGap"}', value: 1}]}

  - name: MibCertificateExpiring
    interval: 1m
    input_series:
      - {series: 'mib_api_certificate_expiry_timestamp_seconds{job="mib",instance="a"}', values: 1209900x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: []}
      - {expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="MibCertificateExpiring"}', value: 1}]}

  - name: MibReloadFailed
    interval: 1m
    input_series:
      - {series: 'mib_reload_failed{job="mib",instance="a"}', values: 0x4 1x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="MibReloadFailed"}', value: 1}]}

  - name: MibLogLinesDropped
    interval: 1m
    input_series:
      - {series: 'mib_log_lines_dropped_total{job="mib",instance="a"}', values: 0x4 7x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="MibLogLinesDropped"}', value: 1}]}

  - name: MibBlocksSkipped
    interval: 1m
    input_series:
      - {series: 'mib_skipped_blocks_total{job="mib",instance="a"}', values: 0x4 900x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="MibBlocksSkipped"}', value: 1}]}

  - name: MibChangeOpen
    interval: 1m
    input_series:
      - {series: 'mib_open_changes{job="mib",instance="a"}', values: 0x4 1x70}
    promql_expr_test:
      - {expr: *firing, eval_time: 64m, exp_samples: []}
      - {expr: *firing, eval_time: 65m, exp_samples: [{labels: '{alertname="MibChangeOpen"}', value: 1}]}
