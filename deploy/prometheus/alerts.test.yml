# promtool test rules alerts.test.yml
# In each test all is well for nine minutes, and then goes wrong.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - series: 'catgate_ready{job="catgate",instance="a"}'
        values: '0x30'
      - series: 'catgate_ready{job="catgate",instance="b"}'
        values: '1x9 0x20'
    alert_rule_test:
      - { alertname: CatgateNoReplicaReady, eval_time: 9m }
      - alertname: CatgateNoReplicaReady
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: No replica can mint, so tokens are running out.

  - interval: 1m
    input_series:
      - series: 'up{job="catgate",instance="a"}'
        values: '1x30'
      - series: 'catgate_ready{job="catgate",instance="a"}'
        values: '1x9 0x20'
    alert_rule_test:
      - { alertname: CatgateReplicaDown, eval_time: 9m }
      - alertname: CatgateReplicaDown
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: ticket, job: catgate, instance: a }
            exp_annotations:
              summary: A replica is down or not ready.

  - interval: 1m
    input_series:
      - series: 'catgate_fault{job="catgate",instance="a",part="policy"}'
        values: '_x10 1x20'
    alert_rule_test:
      - { alertname: CatgateFault, eval_time: 9m }
      - alertname: CatgateFault
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: ticket, job: catgate, instance: a, part: policy }
            exp_annotations:
              summary: The part policy is at fault. Standard error has the cause.

  - interval: 1m
    input_series:
      - series: 'catgate_requests_total{job="catgate",route="/v1/tokens",status="200"}'
        values: '0+1000x30'
      - series: 'catgate_requests_total{job="catgate",route="/v1/tokens",status="503"}'
        values: '0x9 0+50x20'
      - series: 'catgate_requests_total{job="catgate",route="/ready",status="503"}'
        values: '0+500x30'
    alert_rule_test:
      - { alertname: CatgateRequestsFailing, eval_time: 9m }
      - alertname: CatgateRequestsFailing
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: Over 1% of requests get a 503.

  - interval: 1m
    input_series:
      - series: 'catgate_request_seconds_bucket{job="catgate",route="/license/clearkey",le="0.512"}'
        values: '0+100x9 900+90x20'
      - series: 'catgate_request_seconds_bucket{job="catgate",route="/license/clearkey",le="1.024"}'
        values: '0+100x30'
      - series: 'catgate_request_seconds_bucket{job="catgate",route="/license/clearkey",le="+Inf"}'
        values: '0+100x30'
    alert_rule_test:
      - { alertname: CatgateSlow, eval_time: 9m }
      - alertname: CatgateSlow
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations:
              summary: One mint or licence in a hundred takes over half a second.

  - interval: 1m
    input_series:
      - series: 'catgate_requests_total{job="catgate",route="/v1/tokens",error=""}'
        values: '0+100x30'
      - series: 'catgate_requests_total{job="catgate",route="/v1/tokens",error="unauthorized"}'
        values: '0x9 0+50x20'
    alert_rule_test:
      - { alertname: CatgateCredentialRefused, eval_time: 9m }
      - alertname: CatgateCredentialRefused
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: ticket }
            exp_annotations:
              summary: Over 10% of mints have a wrong credential. A back end may have missed a rotation.

  - interval: 1m
    input_series:
      - series: 'catgate_connections{job="catgate",instance="a"}'
        values: '100x9 500x20'
      - series: 'catgate_connections_limit{job="catgate",instance="a"}'
        values: '512x30'
    alert_rule_test:
      - { alertname: CatgateConnectionsFull, eval_time: 9m }
      - alertname: CatgateConnectionsFull
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: ticket, job: catgate, instance: a }
            exp_annotations:
              summary: Idle connections are being shed, or soon will be.

  - interval: 1m
    input_series:
      - series: 'catgate_certificate_remaining_seconds{job="catgate",instance="a"}'
        values: '605400-60x30'
    alert_rule_test:
      - { alertname: CatgateCertificateEnding, eval_time: 9m }
      - alertname: CatgateCertificateEnding
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: ticket, job: catgate, instance: a }
            exp_annotations:
              summary: The TLS certificate has less than a week left.

  - interval: 1m
    input_series:
      - series: 'up{job="catgate-publisher",instance="a"}'
        values: '1x9 0x20'
    alert_rule_test:
      - { alertname: CatgatePublisherDown, eval_time: 9m }
      - alertname: CatgatePublisherDown
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: No publisher is running, so revocations and new keys do not reach the edge.

  - interval: 1m
    input_series:
      - series: 'catgate_faults{job="catgate-publisher",instance="a"}'
        values: '0x9 1x20'
      - series: 'catgate_faults{job="catgate",instance="b"}'
        values: '1x30'
    alert_rule_test:
      - { alertname: CatgatePublisherFault, eval_time: 9m }
      - alertname: CatgatePublisherFault
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: ticket, job: catgate-publisher, instance: a }
            exp_annotations:
              summary: Keys or policy may not be reaching the edge. The publisher's /health names the fault.

  - interval: 1m
    input_series:
      - series: 'catgate_revocation_sequence{job="catgate",instance="a"}'
        values: '1+5x30'
      - series: 'catgate_published_sequence{job="catgate-publisher",instance="a"}'
        values: '0+5x9 45x20'
    alert_rule_test:
      - { alertname: CatgateRevocationsBehind, eval_time: 9m }
      - alertname: CatgateRevocationsBehind
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: page }
            exp_annotations:
              summary: A revocation from two minutes ago has not been published.

  - interval: 1m
    input_series:
      - series: 'catgate_published_fresh_seconds{job="catgate-publisher",instance="a"}'
        values: '300x9 240-60x20'
    alert_rule_test:
      - { alertname: CatgateRevocationsStale, eval_time: 9m }
      - alertname: CatgateRevocationsStale
        eval_time: 28m
        exp_alerts:
          - exp_labels: { severity: page, job: catgate-publisher, instance: a }
            exp_annotations:
              summary: The edge's revocations are stale. With on_stale = deny, that stops every viewer.
