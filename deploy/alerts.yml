# Prometheus alert rules. They expect every replica to be scraped under the job `bundlewise`.
groups:
  - name: bundlewise
    rules:
      - alert: BundlewiseReplicaDown
        expr: up{job="bundlewise"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: BundlewiseDatabaseDown
        expr: bundlewise_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use its database. Its log has the cause."

      # The proxy then answers in the replica's place, so none of its requests is seen to fail.
      - alert: BundlewiseNotReady
        expr: bundlewise_ready == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot store quotes, as when its database is read-only. Its log has the cause."

      - alert: BundlewiseRequestsFailing
        expr: |
          sum(rate(bundlewise_request_seconds_count{route=~"/quote.*|/feedback.*|/prices", status=~"5.."}[5m]))
            > 0.01 * sum(rate(bundlewise_request_seconds_count{route=~"/quote.*|/feedback.*|/prices"}[5m]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: More than 1% of the storefronts' requests fail, through overload or a fault.

      - alert: BundlewiseQuotesSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(bundlewise_request_seconds_bucket{route="/quote"}[5m]))) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than 1% of quotes take over 250 ms. Add a replica, or limit the busiest tenant.

      - alert: BundlewiseNoWorker
        expr: max(bundlewise_alerts{code="no_worker"}) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is running, so nothing is learned and no webhook is sent.

      - alert: BundlewiseOfferInTrouble
        expr: |
          max by (tenant_id, offer_id, code) (
            bundlewise_offer_alert{code=~"losing|quotes_refused|feedback_silent|fit_failed|stock_failed"})
        labels: {severity: critical}
        annotations:
          summary: "Offer {{ $labels.offer_id }} of tenant {{ $labels.tenant_id }} has the alert {{ $labels.code }}."
          description: "`bundlewise tenant offers` gives the offer's name, and `bundlewise status` the remedy."

      - alert: BundlewiseOfferNeedsAttention
        expr: |
          max by (tenant_id, offer_id, code) (
            bundlewise_offer_alert{code!~"losing|quotes_refused|feedback_silent|fit_failed|stock_failed|no_worker"})
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Offer {{ $labels.offer_id }} of tenant {{ $labels.tenant_id }} has the alert {{ $labels.code }}."
          description: "`bundlewise tenant offers` gives the offer's name, and `bundlewise status` the remedy."
