# Added to the built-in configuration in a container, where loopback cannot be published.
# One key, which llmtrace's own commands also read, may do everything.

extensions:
  llmtrace:
    endpoint: 0.0.0.0:4380
    keys:
      - name: LLMTRACE_KEY
        secret: ${env:LLMTRACE_KEY}
        permissions: [admin]

receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 0.0.0.0:4317
      http:
        endpoint: 0.0.0.0:4318
