# HTTP and JSON in front of a server or a router: see docs/http.md. http.sh starts it, and sets its
# two addresses.

static_resources:
  listeners:
    - name: json
      address:
        socket_address: {address: 127.0.0.1, port_value: 8080}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: json
                # For the request to arrive. From then on the caller's deadline ends a call.
                request_timeout: 60s
                stream_idle_timeout: 0s
                http_filters:
                  # The transcoder's own limit counts only what it has not yet parsed.
                  - name: envoy.filters.http.buffer
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer
                      max_request_bytes: 33554432
                  - name: envoy.filters.http.grpc_json_transcoder
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.grpc_json_transcoder.v3.GrpcJsonTranscoder
                      proto_descriptor: variegate.binpb
                      services: [variegate.v1.SearchService, variegate.v1.IndexService]
                      auto_mapping: true
                      match_incoming_request_route: true
                      convert_grpc_status: true
                      max_request_body_size: 134217728
                      max_response_body_size: 134217728
                      print_options:
                        always_print_primitive_fields: true
                        preserve_proto_field_names: true
                      request_validation_options:
                        reject_unknown_method: true
                        reject_unknown_query_parameters: true
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: json
                      domains: ["*"]
                      routes:
                        # gRPC would call this an internal error.
                        - match:
                            prefix: /
                            headers:
                              - name: grpc-timeout
                                string_match: {safe_regex: {regex: "[0-9]{1,8}[HMSmun]"}}
                                invert_match: true
                          direct_response:
                            status: 400
                            body:
                              inline_string: "grpc-timeout must be a whole number and a unit, such as 250m for milliseconds or 2S for seconds"
                          typed_per_filter_config: &not_transcoded
                            envoy.filters.http.grpc_json_transcoder:
                              "@type": type.googleapis.com/envoy.config.route.v3.FilterConfig
                              disabled: true
                        # No other type, since any web page may post a form to this port.
                        - match:
                            prefix: /
                            headers:
                              - name: content-type
                                string_match: {prefix: application/json, ignore_case: true}
                          route:
                            cluster: variegate
                            timeout: 0s
                            max_stream_duration: {grpc_timeout_header_max: 0s}
                            # Only a call that never began, so this is safe for writes.
                            retry_policy: {retry_on: "connect-failure,refused-stream", num_retries: 2}
                        - match: {prefix: /}
                          direct_response:
                            status: 415
                            body:
                              inline_string: "POST JSON, with Content-Type: application/json, to a path such as /variegate.v1.SearchService/Search"
                          typed_per_filter_config: *not_transcoded
                # Envoy's own errors, in the form of the server's: gRPC's code, and a message.
                local_reply_config:
                  body_format:
                    json_format: {code: 3, message: "%LOCAL_REPLY_BODY%"}
                  mappers:
                    - filter:
                        status_code_filter: {comparison: {op: EQ, value: {default_value: 404}}}
                      body_format_override:
                        json_format: {code: 12, message: "no such method: POST to a path such as /variegate.v1.SearchService/Search"}
                    - filter:
                        status_code_filter: {comparison: {op: EQ, value: {default_value: 408}}}
                      body_format_override:
                        json_format: {code: 4, message: the request did not arrive in time}
                    - filter:
                        status_code_filter: {comparison: {op: EQ, value: {default_value: 413}}}
                      body_format_override:
                        json_format: {code: 8, message: a request may take at most 32 MiB}
                    - filter:
                        status_code_filter: {comparison: {op: EQ, value: {default_value: 504}}}
                      body_format_override:
                        json_format: {code: 4, message: the deadline has passed}
                    - filter:
                        status_code_filter: {comparison: {op: GE, value: {default_value: 502}}}
                      body_format_override:
                        json_format: {code: 14, message: "%LOCAL_REPLY_BODY%"}
                    - filter:
                        status_code_filter: {comparison: {op: GE, value: {default_value: 500}}}
                      body_format_override:
                        json_format: {code: 13, message: "%LOCAL_REPLY_BODY% (%RESPONSE_CODE_DETAILS%)"}

  clusters:
    - name: variegate
      type: STRICT_DNS
      dns_lookup_family: V4_PREFERRED
      connect_timeout: 1s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options:
              connection_keepalive: {interval: 10s, timeout: 5s}
      load_assignment:
        cluster_name: variegate
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 50051}
