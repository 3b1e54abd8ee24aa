# Envoy for a sharded Variegate: see docs/sharding.md.
#
#   clients -> :50051 -> routers -> :50052 (--search-proxy) -> a replica of each part
#
# Each cluster's name in DNS must resolve to all of its servers. For another part, copy the last
# cluster and change its number.

admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

static_resources:
  listeners:
    - name: clients
      address:
        socket_address: {address: 0.0.0.0, port_value: 50051}
      per_connection_buffer_limit_bytes: 33554432
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: clients
                # Compact and Reload may be silent for long. The caller's deadline ends a call.
                stream_idle_timeout: 0s
                # A request is retried only if it fits a stream's window, which is 16 MiB by default.
                # This is the servers' --max-message-mib, and room for gRPC's framing.
                http2_protocol_options: &windows
                  initial_stream_window_size: 34603008
                  initial_connection_window_size: 69206016
                http_filters: &http_filters
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: routers
                      domains: ["*"]
                      routes:
                        - match: {prefix: /variegate.v1.SearchService/}
                          route:
                            cluster: routers
                            timeout: 0s
                            max_stream_duration: &callers_deadline {grpc_timeout_header_max: 0s}
                            # Not on UNAVAILABLE from a router: it has tried the replicas already.
                            retry_policy:
                              retry_on: connect-failure,refused-stream,reset,cancelled
                              num_retries: 2
                              host_selection_retry_max_attempts: 5
                              retry_host_predicate: &another_host
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                        # A write that may have begun is never retried: a late copy could undo another.
                        - match: {prefix: /}
                          route:
                            cluster: routers
                            timeout: 0s
                            max_stream_duration: *callers_deadline
                            retry_policy:
                              retry_on: connect-failure,refused-stream
                              num_retries: 2
                              host_selection_retry_max_attempts: 5
                              retry_host_predicate: *another_host

    - name: shards
      address:
        socket_address: {address: 0.0.0.0, port_value: 50052}
      per_connection_buffer_limit_bytes: 33554432
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: shards
                stream_idle_timeout: 0s
                http2_protocol_options: *windows
                http_filters: *http_filters
                route_config:
                  virtual_hosts:
                    - name: shards
                      domains: ["*"]
                      routes:
                        # Searches only: a write that came this way would reach just one replica.
                        - match:
                            prefix: /variegate.v1.SearchService/
                            headers:
                              - name: variegate-shard
                                string_match: {prefix: shard-}
                          route:
                            cluster_header: variegate-shard
                            timeout: 0s
                            max_stream_duration: *callers_deadline
                            retry_policy:
                              retry_on: connect-failure,refused-stream,reset,cancelled,unavailable
                              num_retries: 2
                              retry_back_off: {base_interval: 0.005s}
                              host_selection_retry_max_attempts: 5
                              retry_host_predicate: *another_host

  clusters:
    - name: routers
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 1s
      lb_policy: LEAST_REQUEST
      typed_extension_protocol_options: &http2
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options:
              # A machine that vanishes closes no connection.
              connection_keepalive: {interval: 10s, timeout: 5s}
      health_checks: &health_checks
        - grpc_health_check: {service_name: variegate.v1.SearchService}
          timeout: 2s
          interval: 1s
          no_traffic_interval: 1s
          unhealthy_threshold: 2
          healthy_threshold: 1
      ignore_health_on_host_removal: true
      # By default Envoy ignores health once half the servers are down.
      common_lb_config: &no_panic
        healthy_panic_threshold: {value: 0}
      # By default only 3 calls may be retried at once, and a dying server fails more than that.
      circuit_breakers: &circuit_breakers
        thresholds:
          - {max_requests: 8192, max_pending_requests: 8192, max_retries: 1024}
      load_assignment:
        cluster_name: routers
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: variegate-router, port_value: 50051}

    - name: shard-0
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 1s
      lb_policy: LEAST_REQUEST
      typed_extension_protocol_options: *http2
      health_checks: *health_checks
      ignore_health_on_host_removal: true
      common_lb_config: *no_panic
      circuit_breakers: *circuit_breakers
      load_assignment:
        cluster_name: shard-0
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: variegate-shard-0, port_value: 50051}

    - name: shard-1
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 1s
      lb_policy: LEAST_REQUEST
      typed_extension_protocol_options: *http2
      health_checks: *health_checks
      ignore_health_on_host_removal: true
      common_lb_config: *no_panic
      circuit_breakers: *circuit_breakers
      load_assignment:
        cluster_name: shard-1
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: variegate-shard-1, port_value: 50051}

    - name: shard-2
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 1s
      lb_policy: LEAST_REQUEST
      typed_extension_protocol_options: *http2
      health_checks: *health_checks
      ignore_health_on_host_removal: true
      common_lb_config: *no_panic
      circuit_breakers: *circuit_breakers
      load_assignment:
        cluster_name: shard-2
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: variegate-shard-2, port_value: 50051}
