# docs/operating.md says what each alert means and what to do. The waits suit five-minute slots.
groups:
  - name: wattmesh
    rules:
      - alert: WattmeshProcessDown
        expr: up{job="wattmesh"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: WattmeshSlotsNotSettling
        expr: wattmesh_healthy == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Slots have stopped settling at {{ $labels.process }}"

      - alert: WattmeshAgentAbsent
        expr: wattmesh_agent_present == 0
        for: 11m
        labels: { severity: warning }
        annotations:
          summary: "Slots are settled without {{ $labels.agent }}"

      - alert: WattmeshAgreementIncomplete
        expr: >-
          sum without (outcome) (increase(wattmesh_slots_total{outcome!="converged"}[1h]))
          / sum without (outcome) (increase(wattmesh_slots_total[1h])) > 0.25
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Over a quarter of the last hour's slots ended before all had agreed"

      - alert: WattmeshFeedStale
        expr: wattmesh_feed_stale == 1 unless wattmesh_feed_lost == 1
        for: 11m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} has no fresh {{ $labels.series }}"

      - alert: WattmeshFeedLost
        expr: wattmesh_feed_lost == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.process }} has lost {{ $labels.series }} and behaves safely"

      - alert: WattmeshSetPointsUndelivered
        expr: increase(wattmesh_webhook_total{result="undelivered"}[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The webhook of {{ $labels.process }} did not take a slot's set-points"

      - alert: WattmeshConnectorFails
        expr: wattmesh_connector_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The connector {{ $labels.connector }} of {{ $labels.process }} fails"

      - alert: WattmeshConnectorAlerts
        expr: wattmesh_connector_alerts > 0
        labels: { severity: critical }
        annotations:
          summary: "The connector {{ $labels.connector }} of {{ $labels.process }} needs attention"

      - alert: WattmeshOffPlan
        expr: wattmesh_off_plan == 1
        labels: { severity: critical }
        annotations:
          summary: "The measured {{ $labels.measured }} of {{ $labels.process }} stays off the plan"

      - alert: WattmeshDegraded
        expr: wattmesh_concern{cause=~"peer|overrides|epoch"} == 1
        for: 11m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} is degraded: {{ $labels.cause }}"

      - alert: WattmeshJournalLost
        expr: wattmesh_journal_lost == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.process }} has lost its levels, peak, cycles and overrides"

      - alert: WattmeshLimitBreached
        expr: wattmesh_breach_mwh > 0 or increase(wattmesh_breached_mwh_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.process }} went beyond a grid limit"

      - alert: WattmeshClockSkew
        expr: abs(wattmesh_clock_skew_seconds) > 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The clock of {{ $labels.process }} differs from the cluster's time"
