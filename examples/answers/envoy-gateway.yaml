# Envoy Gateway shows a service of sidecars each request on the HTTPRoute "docs", and its answer.
# This takes the place of the SecurityPolicy in ../kubernetes/envoy-gateway.yaml; the rest of that file stays.
# Give the route no retries.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyExtensionPolicy
metadata: {name: docs}
spec:
  targetRefs: [{group: gateway.networking.k8s.io, kind: HTTPRoute, name: docs}]
  extProc:
    - backendRefs: [{name: rppm, port: 9191}]
      failOpen: false
      messageTimeout: 10s
      processingMode:
        allowModeOverride: true
        request: {body: BufferedPartial, attributes: [source.address]}
        response: {body: Buffered, attributes: [response.code_details]}
---
# The buffer's limit is the longest answer that can be filtered.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: ClientTrafficPolicy
metadata: {name: docs}
spec:
  targetRefs: [{group: gateway.networking.k8s.io, kind: Gateway, name: gateway}]
  connection: {bufferLimit: 1Mi}
