# Additions to examples/answers/envoy.yaml, by which Envoy makes each kind of answer of its own. The header x-case picks a route,
# which turns on at most one of the filters. The test fills in the words in capitals.
routes:
  - {case: plain, route: {cluster: service}}
  - {case: direct response, direct_response: {status: 201}}
  - {case: redirect, redirect: {path_redirect: /elsewhere}}
  - {case: no cluster, route: {cluster_header: x-cluster}}
  - {case: no endpoint, route: {cluster: empty}}
  - {case: maintenance, route: {cluster: resting}}
  - {case: all traffic dropped, route: {cluster: dropping}}
  - {case: circuit breaker, route: {cluster: broken}}
  - {case: connection refused, route: {cluster: closed}}
  - {case: failed handshake, route: {cluster: tls}}
  - {case: local rate limit, route: {cluster: service}, filter: local_ratelimit}
  - {case: rate limit, route: {cluster: service, rate_limits: &limits [{actions: [{remote_address: {}}]}]}, filter: ratelimit}
  - {case: rate limiter down, route: {cluster: service, rate_limits: *limits}, filter: ratelimit_down}
  - {case: ext_authz, route: {cluster: service}, filter: ext_authz}
  - {case: ext_authz down, route: {cluster: service}, filter: ext_authz_down}
  - {case: fault, route: {cluster: service}, filter: fault}
  - {case: csrf, route: {cluster: service}, filter: csrf}
  - {case: rbac, route: {cluster: service}, filter: rbac}
  - {case: jwt, route: {cluster: service}, filter: jwt}
  - {case: script, route: {cluster: service}, filter: lua}
  - {case: timeout, route: {cluster: service, timeout: 0.2s}}
  - {case: timeout of a try, route: {cluster: service, retry_policy: {per_try_timeout: 0.2s}}}
  - {case: retry, route: {cluster: service, retry_policy: {retry_on: 5xx}}}
  - case: hedge
    route: {cluster: service, retry_policy: {retry_on: 5xx, per_try_timeout: 1s}, hedge_policy: {hedge_on_per_try_timeout: true}}
  - {case: internal redirect, route: {cluster: service, internal_redirect_policy: {redirect_response_codes: [307]}}}

http_filters:
  - name: local_ratelimit
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.local_ratelimit.v3.LocalRateLimit
      stat_prefix: limit
      token_bucket: {max_tokens: 0, fill_interval: 3600s}
      filter_enabled: &always {runtime_key: unused, default_value: {numerator: 100}}
      filter_enforced: *always
  - name: ratelimit
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimit
      domain: test
      timeout: 60s
      rate_limit_service: {transport_api_version: V3, grpc_service: {envoy_grpc: {cluster_name: refuser}}}
  - name: ratelimit_down
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.ratelimit.v3.RateLimit
      domain: test
      failure_mode_deny: true
      rate_limit_service: {transport_api_version: V3, grpc_service: {envoy_grpc: {cluster_name: empty}}}
  - name: ext_authz
    typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz, grpc_service: {envoy_grpc: {cluster_name: refuser}, timeout: 60s}}
  - name: ext_authz_down
    typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz, grpc_service: {envoy_grpc: {cluster_name: empty}}}
  - name: fault
    typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.fault.v3.HTTPFault, abort: {http_status: 200, percentage: {numerator: 100}}}
  - name: csrf
    typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.csrf.v3.CsrfPolicy, filter_enabled: *always}
  - name: rbac
    typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.rbac.v3.RBAC, rules: {action: ALLOW}}
  - name: jwt
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
      providers: {login: {local_jwks: {inline_string: 'JWKS'}}}
      rules: [{match: {prefix: /}, requires: {provider_name: login}}]
  - name: lua
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
      default_source_code:
        inline_string: 'function envoy_on_request(h) h:respond({[":status"] = "200"}, ''[{"id": "secret"}, {"id": 1}]'') end'

clusters:
  - {name: empty, load_assignment: {cluster_name: empty}}
  - {name: resting, load_assignment: {cluster_name: resting, endpoints: [{lb_endpoints: [BACKEND]}]}}
  - {name: closed, load_assignment: {cluster_name: closed, endpoints: [{lb_endpoints: [CLOSED]}]}}
  - name: dropping
    load_assignment:
      cluster_name: dropping
      endpoints: [{lb_endpoints: [BACKEND]}]
      policy: {drop_overloads: [{category: all, drop_percentage: {numerator: 100}}]}
  - name: broken
    circuit_breakers: {thresholds: [{max_pending_requests: 0}]}
    load_assignment: {cluster_name: broken, endpoints: [{lb_endpoints: [BACKEND]}]}
  - name: tls
    transport_socket: {name: tls, typed_config: {"@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext}}
    load_assignment: {cluster_name: tls, endpoints: [{lb_endpoints: [BACKEND]}]}
  - {name: refuser, http2_protocol_options: {}, load_assignment: {cluster_name: refuser, endpoints: [{lb_endpoints: [REFUSER]}]}}
