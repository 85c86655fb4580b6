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
      statusOnError: 503
      messageTimeout: 10s
      processingMode:
        allowModeOverride: true
        request: {body: BufferedPartial, attributes: [source.address]}
        response: {body: Buffered, attributes: [response.code_details, upstream.request_attempt_count]}
---
# Without this setting, Envoy removes Content-Length, and Django then reads an empty body. The policy above has no key for it.
# Envoy Gateway applies a patch only if its own configuration has extensionApis: {enableEnvoyPatchPolicy: true}.
# Check that this policy's status says Programmed.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyPatchPolicy
metadata: {name: docs}
spec:
  targetRef: {group: gateway.networking.k8s.io, kind: Gateway, name: gateway}
  type: JSONPatch
  jsonPatches:
    - type: type.googleapis.com/envoy.config.listener.v3.Listener
      name: default/gateway/http # the Gateway's namespace, its name, and the name of its listener
      operation:
        op: add
        jsonPath: "..http_filters[?(@.name =~ 'ext_proc/envoyextensionpolicy/.*/docs/')].typed_config"
        path: /allow_content_length_header
        value: true
---
# The buffer's limit is the longest answer that can be filtered.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: ClientTrafficPolicy
metadata: {name: docs}
spec:
  targetRefs: [{group: gateway.networking.k8s.io, kind: Gateway, name: gateway}]
  connection: {bufferLimit: 1Mi}
