# Envoy on port 8080, in front of an MCP server on 3000, showing the sidecar on 9191 each request and its answer.
# Add TLS to the listener; the rest is meant to be kept as it is.
admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

overload_manager:
  resource_monitors:
    - name: envoy.resource_monitors.global_downstream_max_connections
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
        max_active_downstream_connections: 50000

static_resources:
  listeners:
    - name: ingress
      address:
        socket_address: {address: 0.0.0.0, port_value: 8080}
      # The longest answer that can be filtered, and the longest request body that a decision can read.
      per_connection_buffer_limit_bytes: 16777216
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                use_remote_address: true
                request_headers_timeout: 10s
                # The sidecar and the service must read the same path and the same headers.
                normalize_path: true
                merge_slashes: true
                path_with_escaped_slashes_action: REJECT_REQUEST
                common_http_protocol_options: {headers_with_underscores_action: REJECT_REQUEST}
                route_config:
                  virtual_hosts:
                    - name: service
                      domains: ["*"]
                      routes:
                        # No timeout, which would cut an event stream short. No retry_policy, as a retry could send a mail twice.
                        - match: {prefix: /}
                          route: {cluster: service, timeout: 0s}
                http_filters:
                  - name: envoy.filters.http.ext_proc
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_proc.v3.ExternalProcessor
                      grpc_service: {envoy_grpc: {cluster_name: sidecar}}
                      # Longer than the sidecar's decision_timeout.
                      message_timeout: 10s
                      # With no word from the sidecar, nothing passes: no request, and no unfiltered answer.
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      # Everything is on here. For each request, the sidecar turns off what it does not need.
                      processing_mode: {request_body_mode: BUFFERED_PARTIAL, response_body_mode: BUFFERED}
                      allow_mode_override: true
                      # Without this, Envoy removes Content-Length.
                      allow_content_length_header: true
                      request_attributes: [source.address]
                      # These tell the service's answers from Envoy's own, and a first attempt from a retry.
                      response_attributes: [response.code_details, upstream.request_attempt_count]
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: sidecar
      connect_timeout: 1s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http2_protocol_options: {}}
      load_assignment:
        cluster_name: sidecar
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9191}}}
    - name: service
      connect_timeout: 1s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http_protocol_options: {}}
          # Node.js and uvicorn close a connection that has been idle for five seconds.
          common_http_protocol_options: {idle_timeout: 4s}
      load_assignment:
        cluster_name: service
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}
