# Prometheus's alerting rules for daemons that it scrapes as the job "kitesync". Name this file in its `rule_files`.
groups:
  - name: kitesync
    rules:
      - alert: KitesyncDown
        expr: up{job="kitesync"} == 0
        for: 2m
        annotations:
          summary: The daemon does not answer. See `systemctl status kitesync`.
      - alert: KitesyncCertificateExpires
        expr: kitesync_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        for: 5m
        annotations:
          summary: The certificate ends within 14 days, or cannot be used. Run `kitesync --daemon --check-config`.
      - alert: KitesyncMisconfigured
        expr: kitesync_config_problems > 0 or increase(kitesync_refusals_total{reason="setup"}[15m]) > 0
        annotations:
          summary: The configuration has a mistake, or a module cannot be served. Run `kitesync --daemon --check-config`.
      - alert: KitesyncFull
        expr: increase(kitesync_refusals_total{reason=~"max_connections|busy"}[5m]) > 0
        for: 15m
        annotations:
          summary: Clients keep being told to try again later. Raise the limit that the log names, or add a daemon.
      - alert: KitesyncLoginsFail
        expr: increase(kitesync_refusals_total{reason="auth"}[15m]) > 20
        annotations:
          summary: Many logins fail. The log has their addresses.
      - alert: KitesyncTransfersFail
        expr: >
          sum without (code) (rate(kitesync_transfers_total{code=~"11|23"}[30m]))
          / sum without (code) (rate(kitesync_transfers_total[30m])) > 0.5
        for: 15m
        annotations:
          summary: Most transfers of a module cannot read or write some file. The log names the files.
      - alert: KitesyncWorkerDied
        expr: increase(kitesync_worker_deaths_total[15m]) > 0
        annotations:
          summary: A worker died, and its clients were cut off. The log has the signal.
