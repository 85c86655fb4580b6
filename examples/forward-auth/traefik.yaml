# Dynamic configuration, for the file provider. In sidecar.yaml:
#   forward_auth: {listen: "127.0.0.1:9192", dialect: traefik}
http:
  routers:
    service:
      rule: PathPrefix(`/`)
      middlewares: [rppm]
      service: service
  middlewares:
    rppm:
      forwardAuth:
        address: http://127.0.0.1:9192
        # With true, a client could name another method or path than the one that it gets.
        trustForwardHeader: false
        # Otherwise a denials.login_url that is a path would point at the sidecar.
        preserveLocationHeader: true
        # If a decision reads the body, give its routers a copy of this middleware with:
        #   forwardBody: true
        #   maxBodySize: 1048576
        authResponseHeaders: [X-Rppm-Subject, X-Rppm-Principals, X-Rppm-Decision-Id]
  services:
    service:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:3000"}]
