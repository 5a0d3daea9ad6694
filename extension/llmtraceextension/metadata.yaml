display_name: llmtrace Extension
type: llmtrace
github_project: llmtrace/llmtrace

status:
  disable_codecov_badge: true
  class: extension
  stability:
    alpha: [extension]

tests:
  # The generated test starts two extensions at once, and a store has one owner.
  # TestLifecycle covers it.
  skip_lifecycle: true

attributes:
  kind:
    description: The kind of query, such as trace, search or stats.
    type: string
  limit:
    description: The setting that the request went over.
    type: string
  outcome:
    description: How the query ended.
    type: string
    enum: [ok, refused, failed]

telemetry:
  metrics:
    llmtrace_commit_duration:
      enabled: true
      description: Time taken by one commit to the store, syncing included.
      stability: alpha
      unit: s
      histogram:
        value_type: double
        bucket_boundaries: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10]
    llmtrace_query_duration:
      enabled: true
      description: Time taken by one query, waiting for its turn included.
      stability: alpha
      unit: s
      attributes: [kind, outcome]
      histogram:
        value_type: double
        bucket_boundaries: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30]
    llmtrace_refused_requests:
      enabled: true
      description: Requests turned away before they were decoded.
      stability: alpha
      unit: "{request}"
      attributes: [limit]
      sum:
        value_type: int
        monotonic: true
    llmtrace_store_size:
      enabled: true
      description: Space that the store uses on disk.
      stability: alpha
      unit: By
      gauge:
        value_type: int
        async: true
