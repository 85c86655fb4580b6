apiVersion: v2
name: rppm-sidecar
description: RPPM Sidecar as a shared authorizer for Envoy, Istio, Envoy Gateway and other proxies
type: application
version: 0.1.0
kubeVersion: ">=1.30.0-0"
