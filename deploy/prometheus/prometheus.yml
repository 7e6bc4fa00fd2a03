# For a Prometheus on the `front` network of compose.yaml. The rules and the dashboard go by these two jobs' names.
global:
  scrape_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # Each replica by itself, never through the load balancer.
  - job_name: catgate
    dns_sd_configs:
      - { names: [catgate], type: A, port: 7678 }
  - job_name: catgate-publisher
    static_configs:
      - targets: ["publisher:7680"]
