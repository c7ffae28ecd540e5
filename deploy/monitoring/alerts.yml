# Prometheus alerts for MiB. They expect one job for each cluster, with a name that
# starts with "mib", and a scrape interval of at most the default of one minute.
# Test them with: promtool test rules alerts_test.yml
groups:
  - name: mib
    rules:
      - alert: MibClusterHalted
        expr: max by (job) (mib_ready) == 0 or max by (job) (up{job=~"mib.*"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No replica of {{ $labels.job }} can commit."
          description: "More than f replicas are down, cut off or stuck. mib status shows which. Nothing acknowledged is lost."

      # An idle cluster makes no blocks, so a still height alone is no fault.
      - alert: MibNothingCommits
        expr: mib_mempool_transactions > 0 and changes(mib_height[3m]) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Transactions wait at {{ $labels.instance }}, and its height stands still."
          description: "Ask its /readyz and those of its peers, then check their disks and the network between them."

      - alert: MibDiskHung
        expr: mib_state{state="disk_hung"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The disk of {{ $labels.instance }} does not answer."
          description: "Check the device and the mount of its data folder."

      - alert: MibDiverged
        expr: mib_state{state="diverged"} == 1
        labels: {severity: critical}
        annotations:
          summary: "The application at {{ $labels.instance }} contradicts a certified snapshot."
          description: "It has stopped applying. See Divergence in docs/snapshots.md."

      # The second half catches a fault from before the first scrape.
      - alert: MibPeerFaulty
        expr: increase(mib_peer_faults_total[10m]) > 0 or (mib_peer_faults_total > 0 unless mib_peer_faults_total offset 10m)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has proof that replica {{ $labels.peer }} broke the protocol ({{ $labels.kind }})."
          description: "That replica is compromised or broken, or has lost its promises. Believe it once f+1 replicas say so, or if this one is yours."

      - alert: MibStranded
        expr: mib_stranded == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot catch up from what its peers retain."
          description: "Its /readyz gives the remedy. See Retention in docs/operations.md."

      - alert: MibRolledBack
        expr: mib_rolled_back == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} started from an old copy of its data."
          description: "It counts as faulty until it has caught up. Find out who restored it; a restart clears this. See docs/healing.md."

      - alert: MibReplicaDown
        expr: up{job=~"mib.*"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: "Start it again. With f replicas out, the next one halts the cluster."

      - alert: MibReplicaNotReady
        expr: mib_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot commit."
          description: "Its /readyz and its log give the cause. With f replicas out, the next one halts the cluster."

      - alert: MibPeerUnreachable
        expr: mib_peer_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no link to replica {{ $labels.peer }}."
          description: "Check that the peer runs, and that UDP passes in both directions."

      - alert: MibPeerFlooding
        expr: rate(mib_peer_pauses_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Replica {{ $labels.peer }} keeps sending {{ $labels.instance }} far more than is needed."
          description: "It is being slowed down. Compare mib_origin_bytes_total, and ask its operator."

      - alert: MibReplicaSlow
        expr: rate(mib_own_proposals_rejected_total[5m]) > 0.1 * rate(mib_height[5m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the proposals of {{ $labels.instance }} come too late."
          description: "Compare its mib_stage_duration_seconds and round trips with those of the others."

      - alert: MibOverloaded
        expr: rate(mib_busy_refusals_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Clients keep offering {{ $labels.instance }} more than the cluster commits."
          description: "Spread the clients over the replicas, limit their rates, or add capacity."

      - alert: MibConnectionsExhausted
        expr: mib_http_connections >= mib_http_connections_limit
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} serves as many client connections as it can."
          description: "Raise the limit on open files if its log names that, or else memory_mb."

      - alert: MibDiskLow
        expr: mib_disk_low == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Less than a tenth of the disk of {{ $labels.instance }} is free."
          description: "Make room, or lower retain_mb and restart. Replicas fill at the same rate, and would stop together."

      - alert: MibDiskFillsSoon
        expr: predict_linear(mib_disk_free_bytes[1h], 6 * 3600) < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} fills within six hours at this rate."
          description: "Make room, or set retain_mb and restart."

      - alert: MibDamageFound
        expr: increase(mib_damage_found_total[1h]) > 0 or (mib_damage_found_total > 0 unless mib_damage_found_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has found damaged blocks."
          description: "It repairs them from its peers. Check the disk."

      - alert: MibDamageUnrepaired
        expr: mib_damaged_blocks > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "No peer has repaired the damaged blocks of {{ $labels.instance }}."
          description: "See Damage in docs/operations.md."

      - alert: MibSnapshotGap
        expr: mib_snapshot_gap == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has pruned blocks that follow its newest snapshot."
          description: "Raise retain_mb, or take snapshots more often. See docs/snapshots.md."

      - alert: MibCertificateExpiring
        expr: mib_api_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The API certificate of {{ $labels.instance }} ends within 14 days."
          description: "Renew it, and send the replica SIGHUP."

      - alert: MibReloadFailed
        expr: mib_reload_failed == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not reload its certificate or tokens, and keeps the old ones."
          description: "Its log has the cause. Mend the file and send SIGHUP again; a restart would fail too."

      - alert: MibLogLinesDropped
        expr: increase(mib_log_lines_dropped_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is losing log lines."
          description: "Whatever reads its standard error is slow or gone."

      - alert: MibBlocksSkipped
        expr: increase(mib_skipped_blocks_total[1h]) > 0 or (mib_skipped_blocks_total > 0 unless mib_skipped_blocks_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} started from a checkpoint, and lacks the blocks before it."
          description: "It works, but cannot serve that part of the log. Raise retain_mb on its peers to outlast such an outage. See docs/healing.md."

      - alert: MibChangeOpen
        expr: mib_open_changes > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "A change of members has been open at {{ $labels.instance }} for an hour."
          description: "mib member list shows what it does, and for whom it waits."
