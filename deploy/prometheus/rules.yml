# Per-site series only, so that these also work with enb_metrics = false. `ddrf status SITE` names the eNB.
# The job's name must contain "ddrf". Counters move once a period, so each window over one is longer than 15 minutes.
# A flag that comes and goes is measured in seconds, since a mean would magnify a series that a restart begins or ends.
groups:
  - name: ddrf
    rules:
      - alert: DdrfDown
        # A deleted pod has no `up`. One replica of several is missed for a day, unless its sites have gone to the others.
        expr: |
          up{job=~".*ddrf.*"} == 0
          or absent(up{job=~".*ddrf.*"})
          or group by (job, namespace, pod) (
            last_over_time(ddrf_site_period_seconds[1d])
            unless on (job, namespace, site) ddrf_site_period_seconds
            unless on (job, namespace, pod) up
          ) and on () up{job=~".*ddrf.*"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The rApp is gone, or cannot be scraped"
          runbook: docs/runbook.md#ddrfdown
      - alert: DdrfCrashLooping
        expr: changes(ddrf_process_start_time_seconds[1h]) >= 3 and changes(ddrf_process_start_time_seconds[20m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The rApp keeps restarting"
          runbook: docs/runbook.md#ddrfcrashlooping
      - alert: DdrfNoDecisions
        # The timestamp is 0 until a process's first decision, so a new process gets its three periods too.
        expr: |
          time() - ddrf_site_last_decision_timestamp_seconds > 3 * ddrf_site_period_seconds + 60
          unless 3 * ddrf_site_period_seconds + 60 >= ignoring (site) group_left () time() - ddrf_process_start_time_seconds
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} has had no decision for three periods"
          runbook: docs/runbook.md#ddrfnodecisions
      - alert: DdrfAdapterDown
        expr: ddrf_adapter_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.adapter }} adapter has lost its broker or peer"
          runbook: docs/runbook.md#ddrfadapterdown
      - alert: DdrfStoreUnwritable
        expr: ddrf_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The store cannot be written, so no eNB grows"
          runbook: docs/runbook.md#ddrfstoreunwritable
      - alert: DdrfRivalRapp
        expr: increase(ddrf_rival_budgets_total[20m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Another rApp publishes budgets for {{ $labels.site }}"
          runbook: docs/runbook.md#ddrfrivalrapp
      - alert: DdrfTrafficLost
        expr: |
          rate(ddrf_site_lost_rb_seconds_total[20m]) + rate(ddrf_site_late_rb_seconds_total[20m])
          > 0.1 * rate(ddrf_site_offered_rb_seconds_total[20m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over a tenth of the traffic of {{ $labels.site }} is lost or late"
          runbook: docs/runbook.md#ddrftrafficlost
      - alert: DdrfCannotKeepUp
        expr: 10 * count_over_time((ddrf_keeping_up == 0)[5m:10s]) > 150
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The rApp has more sites than it can decide in time"
          runbook: docs/runbook.md#ddrfcannotkeepup
      - alert: DdrfTwoSenders
        expr: ddrf_site_enbs_alerting{alert="two_senders"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Two senders report as one eNB of {{ $labels.site }}"
          runbook: docs/runbook.md#ddrftwosenders
      - alert: DdrfCapacityInDoubt
        expr: ddrf_site_capacity_in_doubt == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The last capacity message of {{ $labels.site }} may be old, and is not in force"
          runbook: docs/runbook.md#ddrfcapacityindoubt
      - alert: DdrfEnbSilent
        expr: ddrf_site_enbs_alerting{alert="silent"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has a silent eNB"
          runbook: docs/runbook.md#ddrfenbsilent
      - alert: DdrfEnbSuspended
        expr: ddrf_site_enbs{state="suspended"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has a suspended eNB"
          runbook: docs/runbook.md#ddrfenbsuspended
      - alert: DdrfBudgetNotApplied
        expr: ddrf_site_enbs_alerting{alert="not_applied"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "An eNB of {{ $labels.site }} has not applied its budget"
          runbook: docs/runbook.md#ddrfbudgetnotapplied
      - alert: DdrfUseAboveBudget
        expr: ddrf_site_enbs_alerting{alert="over_budget"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "An eNB of {{ $labels.site }} uses more than its budget"
          runbook: docs/runbook.md#ddrfuseabovebudget
      - alert: DdrfEnbStarved
        expr: 10 * count_over_time((ddrf_site_enbs_alerting{alert="starved"} > 0)[5m:10s]) > 90
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "An eNB of {{ $labels.site }} is starved of CPU"
          runbook: docs/runbook.md#ddrfenbstarved
      - alert: DdrfCoresOverloaded
        # The loop's own probes overload 2% of the periods at most. Three overloads in an hour are no news,
        # unless the hour has only a few periods. One never is.
        expr: |
          increase(ddrf_overloads_total[1h]) > clamp(0.3 * increase(ddrf_decisions_total[1h]), 1.5, 3)
          and increase(ddrf_overloads_total[1h]) > 0.03 * increase(ddrf_decisions_total[1h])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The shared cores of {{ $labels.site }} are often overloaded"
          runbook: docs/runbook.md#ddrfcoresoverloaded
      - alert: DdrfCapsCannotHelp
        expr: 10 * count_over_time((ddrf_site_caps_cannot_help == 1)[5m:10s]) > 150
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The shared cores of {{ $labels.site }} are overloaded, and caps cannot end that"
          runbook: docs/runbook.md#ddrfcapscannothelp
      - alert: DdrfModelDrift
        expr: ddrf_site_enbs_alerting{alert="model_drift"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "CPU at {{ $labels.site }} has drifted from its model"
          runbook: docs/runbook.md#ddrfmodeldrift
      - alert: DdrfReloadRefused
        expr: ddrf_reload_ok == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "New settings were refused, and the old ones are still in force"
          runbook: docs/runbook.md#ddrfreloadrefused
      - alert: DdrfCellUnheard
        expr: ddrf_site_enbs_alerting{alert="unheard"} > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A listed cell of {{ $labels.site }} has never reported"
          runbook: docs/runbook.md#ddrfcellunheard
      - alert: DdrfLongFreeze
        expr: ddrf_site_frozen_seconds > 4 * 3600
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has been frozen for over four hours"
          runbook: docs/runbook.md#ddrflongfreeze
      - alert: DdrfLongPin
        expr: ddrf_site_pinned_seconds > 24 * 3600
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "An eNB of {{ $labels.site }} has been pinned for over a day"
          runbook: docs/runbook.md#ddrflongpin
      - alert: DdrfObservingWithLimits
        expr: ddrf_site_enbs_limited > 0 and ignoring(mode) ddrf_site_mode{mode="observing"} == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} is only observed, but its old limits are in force"
          runbook: docs/runbook.md#ddrfobservingwithlimits
