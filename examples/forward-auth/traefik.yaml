# Dynamic configuration, for the file provider. In sidecar.yaml:
#   forward_auth: {listen: "127.0.0.1:9192", dialect: traefik}
# This file was not run: the dialect is tested only against the requests that Traefik documents.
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
        authResponseHeaders: [X-Rppm-Subject, X-Rppm-Principals, X-Rppm-Decision-Id]
  services:
    service:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:3000"}]
