{{- if .Values.networkPolicy.enabled }}
{{- $rules := list }}
{{- range $listener := include "rppm.listeners" . | fromYamlArray }}
  {{- /* A rule with an empty "from" would admit everyone, so a port with no peers gets no rule. */}}
  {{- with (get $.Values .key).allowFrom }}
    {{- $rules = append $rules (dict "from" . "ports" (list (dict "protocol" "TCP" "port" $listener.port))) }}
  {{- end }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "rppm.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "rppm.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- toYaml $rules | nindent 4 }}
{{- end }}
