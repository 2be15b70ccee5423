# promtool test rules rules.test.yml. Each rule fires on the faulty series, and not on the sound one.
rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="ddrf",instance="faulty"}', values: 0x40}
      - {series: 'up{job="ddrf",instance="sound"}', values: 1x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty, job: ddrf}
            exp_annotations:
              summary: The rApp is gone, or cannot be scraped
              runbook: docs/runbook.md#ddrfdown
  - interval: 1m
    input_series:
      - {series: 'ddrf_process_start_time_seconds{instance="faulty"}', values: 0x4 300x4 600x4 900x5}
      - {series: 'ddrf_process_start_time_seconds{instance="sound"}', values: 0x4 300x4 600x10}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfCrashLooping
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty}
            exp_annotations:
              summary: The rApp keeps restarting
              runbook: docs/runbook.md#ddrfcrashlooping
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_last_decision_timestamp_seconds{site="lab",instance="faulty"}', values: 0x40}
      - {series: 'ddrf_site_last_decision_timestamp_seconds{site="lab",instance="sound"}', values: 0+60x40}
      - {series: 'ddrf_site_period_seconds{site="lab",instance="faulty"}', values: 10x40}
      - {series: 'ddrf_site_period_seconds{site="lab",instance="sound"}', values: 10x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfNoDecisions
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty, site: lab}
            exp_annotations:
              summary: lab has had no decision for three periods
              runbook: docs/runbook.md#ddrfnodecisions
  - interval: 1m
    input_series:
      - {series: 'ddrf_adapter_up{adapter="mqtt",instance="faulty"}', values: 0x40}
      - {series: 'ddrf_adapter_up{adapter="mqtt",instance="sound"}', values: 1x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfAdapterDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty, adapter: mqtt}
            exp_annotations:
              summary: The mqtt adapter has lost its broker or peer
              runbook: docs/runbook.md#ddrfadapterdown
  - interval: 1m
    input_series:
      - {series: 'ddrf_store_up{instance="faulty"}', values: 0x40}
      - {series: 'ddrf_store_up{instance="sound"}', values: 1x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfStoreUnwritable
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty}
            exp_annotations:
              summary: The store cannot be written, so no eNB grows
              runbook: docs/runbook.md#ddrfstoreunwritable
  - interval: 1m
    input_series:
      - {series: 'ddrf_rival_budgets_total{site="lab",instance="faulty"}', values: 0+1x40}
      - {series: 'ddrf_rival_budgets_total{site="lab",instance="sound"}', values: 3x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfRivalRapp
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty, site: lab}
            exp_annotations:
              summary: Another rApp publishes budgets for lab
              runbook: docs/runbook.md#ddrfrivalrapp
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="silent",instance="faulty"}', values: 1x40}
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="silent",instance="sound"}', values: 0x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfEnbSilent
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab, alert: silent}
            exp_annotations:
              summary: lab has a silent eNB
              runbook: docs/runbook.md#ddrfenbsilent
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs{site="lab",state="suspended",instance="faulty"}', values: 1x40}
      - {series: 'ddrf_site_enbs{site="lab",state="suspended",instance="sound"}', values: 0x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfEnbSuspended
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab, state: suspended}
            exp_annotations:
              summary: lab has a suspended eNB
              runbook: docs/runbook.md#ddrfenbsuspended
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="not_applied",instance="faulty"}', values: 1x40}
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="not_applied",instance="sound"}', values: 0x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfBudgetNotApplied
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab, alert: not_applied}
            exp_annotations:
              summary: An eNB of lab has not applied its budget
              runbook: docs/runbook.md#ddrfbudgetnotapplied
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="over_budget",instance="faulty"}', values: 1x40}
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="over_budget",instance="sound"}', values: 0x17 1 1 1 0x20}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfUseAboveBudget
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab, alert: over_budget}
            exp_annotations:
              summary: An eNB of lab uses more than its budget
              runbook: docs/runbook.md#ddrfuseabovebudget
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="model_drift",instance="faulty"}', values: 1x40}
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="model_drift",instance="sound"}', values: 0x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfModelDrift
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab, alert: model_drift}
            exp_annotations:
              summary: CPU at lab has drifted from its model
              runbook: docs/runbook.md#ddrfmodeldrift
  - interval: 1m
    input_series:
      - {series: 'ddrf_reload_ok{instance="faulty"}', values: 0x40}
      - {series: 'ddrf_reload_ok{instance="sound"}', values: 1x40}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfReloadRefused
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty}
            exp_annotations:
              summary: New settings were refused, and the old ones are still in force
              runbook: docs/runbook.md#ddrfreloadrefused
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="starved",instance="faulty"}', values: 0x13 1 0 1 1 0 1 1 0x20}
      - {series: 'ddrf_site_enbs_alerting{site="lab",alert="starved",instance="sound"}', values: 0x17 1 0x22}
    alert_rule_test:
      - eval_time: 20m
        alertname: DdrfEnbStarved
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty, site: lab, alert: starved}
            exp_annotations:
              summary: An eNB of lab is starved of CPU
              runbook: docs/runbook.md#ddrfenbstarved
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs_alerting{site="lab",instance="faulty",alert="unheard"}', values: 1x80}
      - {series: 'ddrf_site_enbs_alerting{site="lab",instance="sound",alert="unheard"}', values: 0x80}
    alert_rule_test:
      - eval_time: 70m
        alertname: DdrfCellUnheard
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab, alert: unheard}
            exp_annotations:
              summary: A listed cell of lab has never reported
              runbook: docs/runbook.md#ddrfcellunheard
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_frozen_seconds{site="lab",instance="faulty"}', values: 15000x80}
      - {series: 'ddrf_site_frozen_seconds{site="lab",instance="sound"}', values: 14000x80}
    alert_rule_test:
      - eval_time: 70m
        alertname: DdrfLongFreeze
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab}
            exp_annotations:
              summary: lab has been frozen for over four hours
              runbook: docs/runbook.md#ddrflongfreeze
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_pinned_seconds{site="lab",instance="faulty"}', values: 87000x80}
      - {series: 'ddrf_site_pinned_seconds{site="lab",instance="sound"}', values: 86000x80}
    alert_rule_test:
      - eval_time: 70m
        alertname: DdrfLongPin
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab}
            exp_annotations:
              summary: An eNB of lab has been pinned for over a day
              runbook: docs/runbook.md#ddrflongpin
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs_limited{site="lab",instance="faulty"}', values: 2x80}
      - {series: 'ddrf_site_enbs_limited{site="lab",instance="sound"}', values: 2x80}
      - {series: 'ddrf_site_mode{site="lab",instance="faulty",mode="observing"}', values: 1x80}
      - {series: 'ddrf_site_mode{site="lab",instance="sound",mode="observing"}', values: 0x80}
      - {series: 'ddrf_site_enbs_limited{site="lab",instance="withdrawn"}', values: 0x80}
      - {series: 'ddrf_site_mode{site="lab",instance="withdrawn",mode="observing"}', values: 1x80}
    alert_rule_test:
      - eval_time: 70m
        alertname: DdrfObservingWithLimits
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab}
            exp_annotations:
              summary: lab is only observed, but its old limits are in force
              runbook: docs/runbook.md#ddrfobservingwithlimits
  - interval: 1m
    input_series:
      - {series: 'ddrf_overloads_total{site="lab",instance="faulty"}', values: 0+0.5x80}
      - {series: 'ddrf_overloads_total{site="lab",instance="sound"}', values: 0+0.08x80}
      - {series: 'ddrf_decisions_total{site="lab",instance="faulty"}', values: 0+6x80}
      - {series: 'ddrf_decisions_total{site="lab",instance="sound"}', values: 0+6x80}
      - {series: 'ddrf_site_caps_cannot_help{site="lab",instance="faulty"}', values: 0x60 1x20}
      - {series: 'ddrf_site_caps_cannot_help{site="lab",instance="sound"}', values: 0x66 1 0x12}
    alert_rule_test:
      - eval_time: 70m
        alertname: DdrfCapsCannotHelp
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty, site: lab}
            exp_annotations:
              summary: The shared cores of lab are overloaded, and caps cannot end that
              runbook: docs/runbook.md#ddrfcapscannothelp
      - eval_time: 70m
        alertname: DdrfCoresOverloaded
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty, site: lab}
            exp_annotations:
              summary: The shared cores of lab are often overloaded
              runbook: docs/runbook.md#ddrfcoresoverloaded
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_enbs_alerting{site="lab",instance="faulty",alert="two_senders"}', values: 1x10}
      - {series: 'ddrf_site_enbs_alerting{site="lab",instance="sound",alert="two_senders"}', values: 0x10}
      - {series: 'ddrf_site_capacity_in_doubt{site="lab",instance="faulty"}', values: 1x10}
      - {series: 'ddrf_site_capacity_in_doubt{site="lab",instance="sound"}', values: 0x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: DdrfTwoSenders
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty, site: lab, alert: two_senders}
            exp_annotations:
              summary: Two senders report as one eNB of lab
              runbook: docs/runbook.md#ddrftwosenders
      - eval_time: 5m
        alertname: DdrfCapacityInDoubt
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab}
            exp_annotations:
              summary: The last capacity message of lab may be old, and is not in force
              runbook: docs/runbook.md#ddrfcapacityindoubt
  - interval: 1m
    input_series:
      - {series: 'ddrf_site_offered_rb_seconds_total{site="lab",instance="faulty"}', values: 0+4200x60}
      - {series: 'ddrf_site_lost_rb_seconds_total{site="lab",instance="faulty"}', values: 0+2280x60}
      - {series: 'ddrf_site_offered_rb_seconds_total{site="lab",instance="sound"}', values: 0+4200x60}
      - {series: 'ddrf_site_lost_rb_seconds_total{site="lab",instance="sound"}', values: 0x40 4000x20}
      - {series: 'ddrf_site_late_rb_seconds_total{site="lab",instance="faulty"}', values: 0x60}
      - {series: 'ddrf_site_late_rb_seconds_total{site="lab",instance="sound"}', values: 0+60x60}
      - {series: 'ddrf_keeping_up{instance="faulty"}', values: 0x60}
      - {series: 'ddrf_keeping_up{instance="sound"}', values: 1x44 0 1x15}
    alert_rule_test:
      - eval_time: 46m
        alertname: DdrfTrafficLost
        exp_alerts:
          - exp_labels: {severity: warning, instance: faulty, site: lab}
            exp_annotations:
              summary: Over a tenth of the traffic of lab is lost or late
              runbook: docs/runbook.md#ddrftrafficlost
      - eval_time: 46m
        alertname: DdrfCannotKeepUp
        exp_alerts:
          - exp_labels: {severity: critical, instance: faulty}
            exp_annotations:
              summary: The rApp has more sites than it can decide in time
              runbook: docs/runbook.md#ddrfcannotkeepup
