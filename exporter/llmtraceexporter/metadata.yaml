display_name: llmtrace Exporter
type: llmtrace
github_project: llmtrace/llmtrace

sending_queue:
  support: has_overrides
  rationale: Without a queue, a success reply to the sender means that its data is on disk. The store already joins concurrent requests into one commit.
  overrides:
    enabled: false
    batch:
      enabled: false

status:
  disable_codecov_badge: true
  class: exporter
  stability:
    alpha: [traces, logs]

tests:
  host: newHost(t)
  # The generated test's records have no ids, so they are refused.
  expect_consumer_error: true

attributes:
  reason:
    description: Why the records were refused, such as zero_id, attribute_size or trace_size.
    type: string

telemetry:
  metrics:
    llmtrace_refused_records:
      enabled: true
      description: Spans and log records that can never be stored.
      stability: alpha
      unit: "{record}"
      attributes: [reason]
      sum:
        value_type: int
        monotonic: true
    llmtrace_stored_records:
      enabled: true
      description: Spans and log records written to the store. Repeats are not counted.
      stability: alpha
      unit: "{record}"
      sum:
        value_type: int
        monotonic: true
