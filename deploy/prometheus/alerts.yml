# `page` means that viewers or revocations are affected now. `ticket` means that an operator should look.
groups:
  - name: catgate
    rules:
      - alert: CatgateNoReplicaReady
        expr: absent(catgate_ready{job="catgate"} == 1)
        for: 1m
        labels: { severity: page }
        annotations:
          summary: No replica can mint, so tokens are running out.

      - alert: CatgateReplicaDown
        expr: up{job="catgate"} == 0 or catgate_ready{job="catgate"} == 0
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: A replica is down or not ready.

      - alert: CatgateFault
        expr: catgate_fault{job="catgate"} > 0
        for: 2m
        labels: { severity: ticket }
        annotations:
          summary: The part {{ $labels.part }} is at fault. Standard error has the cause.

      - alert: CatgateRequestsFailing
        expr: |
          sum(rate(catgate_requests_total{job="catgate",route!~"/ready|/health|/metrics",status=~"5.."}[5m]))
            / sum(rate(catgate_requests_total{job="catgate",route!~"/ready|/health|/metrics"}[5m])) > 0.01
        for: 2m
        labels: { severity: page }
        annotations:
          summary: Over 1% of requests get a 503.

      - alert: CatgateSlow
        expr: |
          histogram_quantile(0.99, sum by (le) (
            rate(catgate_request_seconds_bucket{job="catgate",route=~"/v1/tokens.*|.*/license/.*"}[5m]))) > 0.5
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: One mint or licence in a hundred takes over half a second.

      - alert: CatgateCredentialRefused
        expr: |
          sum(rate(catgate_requests_total{job="catgate",route=~"/v1/tokens.*",error="unauthorized"}[5m]))
            / sum(rate(catgate_requests_total{job="catgate",route=~"/v1/tokens.*"}[5m])) > 0.1
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: Over 10% of mints have a wrong credential. A back end may have missed a rotation.

      - alert: CatgateConnectionsFull
        expr: catgate_connections{job="catgate"} / catgate_connections_limit{job="catgate"} > 0.9
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: Idle connections are being shed, or soon will be.

      - alert: CatgateCertificateEnding
        expr: catgate_certificate_remaining_seconds{job="catgate"} < 7 * 86400
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: The TLS certificate has less than a week left.

      - alert: CatgatePublisherDown
        expr: absent(up{job="catgate-publisher"} == 1)
        for: 2m
        labels: { severity: page }
        annotations:
          summary: No publisher is running, so revocations and new keys do not reach the edge.

      - alert: CatgatePublisherFault
        expr: catgate_faults{job="catgate-publisher"} > 0
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: Keys or policy may not be reaching the edge. The publisher's /health names the fault.

      - alert: CatgateRevocationsBehind
        expr: max(catgate_revocation_sequence{job="catgate"} offset 2m) > min(catgate_published_sequence{job="catgate-publisher"})
        for: 1m
        labels: { severity: page }
        annotations:
          summary: A revocation from two minutes ago has not been published.

      - alert: CatgateRevocationsStale
        expr: catgate_published_fresh_seconds{job="catgate-publisher"} < 0
        labels: { severity: page }
        annotations:
          summary: The edge's revocations are stale. With on_stale = deny, that stops every viewer.
