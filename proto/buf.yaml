version: v2
lint:
  use: [STANDARD]
  ignore_only:
    # These names are OpenTelemetry's.
    RPC_REQUEST_STANDARD_NAME: [opentelemetry]
    RPC_RESPONSE_STANDARD_NAME: [opentelemetry]
