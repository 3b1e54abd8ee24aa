"""One call's way from the transport to a service and back. It may import `telemetry`."""
