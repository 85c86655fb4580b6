# Envoy asking over HTTP. In sidecar.yaml:
#   forward_auth: {listen: "127.0.0.1:9192", dialect: envoy, path_prefix: /check}
# Prefer gRPC (../envoy): here a 503 counts as no answer, so its body is lost.
admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}
static_resources:
  listeners:
    - address:
        socket_address: {address: 0.0.0.0, port_value: 8080}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                # Without this, Envoy takes a client's word for where it is, and obeys its x-envoy headers.
                use_remote_address: true
                normalize_path: true
                merge_slashes: true
                path_with_escaped_slashes_action: REJECT_REQUEST
                common_http_protocol_options: {headers_with_underscores_action: REJECT_REQUEST}
                route_config:
                  virtual_hosts:
                    - name: service
                      domains: ["*"]
                      routes: [{match: {prefix: /}, route: {cluster: service}}]
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      # The sidecar cannot refuse a header that it is not shown.
                      allowed_headers: {patterns: [{safe_regex: {regex: ".*"}}]}
                      # Leave this out if no decision reads a body.
                      with_request_body: {max_request_bytes: 65536, allow_partial_message: true}
                      http_service:
                        server_uri: {uri: "http://sidecar", cluster: sidecar, timeout: 2s}
                        path_prefix: /check
                        authorization_response:
                          allowed_upstream_headers: {patterns: [{prefix: x-rppm-}]}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: sidecar
      load_assignment:
        cluster_name: sidecar
        endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9192}}}}]}]
    - name: service
      load_assignment:
        cluster_name: service
        endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}}]}]
