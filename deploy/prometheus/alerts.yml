groups:
  - name: wetfront
    rules:
      - alert: WetfrontUnreachable
        expr: up{job="wetfront"} == 0
        for: 2m
        annotations: {summary: "{{ $labels.instance }} doesn't answer"}
      - alert: WetfrontSiteLost
        expr: wetfront_state{state=~"offline|silent|unknown"} == 1
        for: 5m
        annotations: {summary: "{{ $labels.site }} is {{ $labels.state }}"}
      - alert: WetfrontLatched
        expr: wetfront_state{state=~"fault|emergency_stop"} == 1
        annotations: {summary: "{{ $labels.site }} needs a person: {{ $labels.state }}"}
      - alert: WetfrontDeviceDown
        expr: wetfront_device_up == 0
        for: 1m
        annotations: {summary: "{{ $labels.site }} has lost {{ $labels.device }}"}
      - alert: WetfrontDiskLow
        expr: wetfront_disk_free_bytes < 1e9
        annotations: {summary: "{{ $labels.site }} has under 1 GB left for data"}
      - alert: WetfrontProcessorDown
        expr: wetfront_processor_up == 0
        for: 5m
        annotations: {summary: "{{ $labels.site }} records, but makes no results"}
      - alert: WetfrontNotCopied
        expr: wetfront_postgres_connected == 0
        for: 1h
        annotations: {summary: "{{ $labels.site }} hasn't reached PostgreSQL for an hour"}
      - alert: WetfrontCopyBehind
        expr: wetfront_copy_caught_up == 0
        for: 1h
        annotations: {summary: "{{ $labels.site }} hasn't completed the copy on its second disk for an hour"}
