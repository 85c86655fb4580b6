# ingress-nginx asks a service of sidecars about each request to the Ingress "docs". Run the
# Deployment of envoy-gateway.yaml, and add this to sidecar.yaml:
#
#   forward_auth: {listen: ":9192", dialect: ingress-nginx}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: docs
  annotations:
    # Name the sidecars' own namespace. Set no auth-cache-key: a decision depends on history.
    nginx.ingress.kubernetes.io/auth-url: http://rppm.default.svc.cluster.local:9192/
    nginx.ingress.kubernetes.io/auth-response-headers: X-Rppm-Subject,X-Rppm-Principals,X-Rppm-Decision-Id
spec:
  ingressClassName: nginx
  rules:
    - host: docs.example.com
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: docs, port: {number: 80}}}}
---
apiVersion: v1
kind: Service
metadata: {name: rppm}
spec:
  selector: {app: rppm}
  ports: [{name: http, port: 9192}]
---
# Whoever reaches port 9192 can have decisions recorded, so only the controller may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: rppm}
spec:
  podSelector: {matchLabels: {app: rppm}}
  ingress:
    - from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: ingress-nginx}}}]
      ports: [{port: 9192}]
    - ports: [{port: 8282}]
