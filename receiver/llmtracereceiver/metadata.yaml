display_name: llmtrace Receiver
type: llmtrace
github_project: llmtrace/llmtrace

status:
  disable_codecov_badge: true
  class: receiver
  stability:
    alpha: [traces, logs]

tests:
  config:
    endpoint: localhost:0
