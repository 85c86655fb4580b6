# Istio's proxy shows the sidecar in the same pod each request, and its answer. This takes the place of the
# extension provider, the ServiceEntry and the AuthorizationPolicy in ../kubernetes/istio.yaml; its Deployment stays.
# Istio retries some failures by default, so turn that off in the service's VirtualService: retries: {attempts: 0}.
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata: {name: docs}
spec:
  workloadSelector: {labels: {app: docs}}
  configPatches:
    - applyTo: CLUSTER
      match: {context: SIDECAR_INBOUND}
      patch:
        operation: ADD
        value:
          name: rppm
          connect_timeout: 1s
          typed_extension_protocol_options:
            envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
              "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
              explicit_http_config: {http2_protocol_options: {}}
          load_assignment:
            cluster_name: rppm
            endpoints:
              - lb_endpoints:
                  - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 9191}}}
    - applyTo: HTTP_FILTER
      match:
        context: SIDECAR_INBOUND
        listener:
          filterChain:
            filter:
              name: envoy.filters.network.http_connection_manager
              subFilter: {name: envoy.filters.http.router}
      patch:
        operation: INSERT_BEFORE
        value:
          name: envoy.filters.http.ext_proc
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.http.ext_proc.v3.ExternalProcessor
            grpc_service: {envoy_grpc: {cluster_name: rppm}}
            message_timeout: 10s
            failure_mode_allow: false
            status_on_error: {code: ServiceUnavailable}
            processing_mode: {request_body_mode: BUFFERED_PARTIAL, response_body_mode: BUFFERED}
            allow_mode_override: true
            # Without this, Envoy removes Content-Length, and Django then reads an empty body.
            allow_content_length_header: true
            request_attributes: [source.address, connection.uri_san_peer_certificate]
            response_attributes: [response.code_details, upstream.request_attempt_count]
