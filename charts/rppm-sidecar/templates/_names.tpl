{{- define "rppm.name" -}}
{{ .Values.fullnameOverride | default (ternary .Release.Name (print .Release.Name "-rppm") (contains "rppm" .Release.Name)) }}
{{- end }}

{{- define "rppm.selector" -}}
app.kubernetes.io/name: rppm-sidecar
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end }}

{{/* The Service selects by the store too, so that it never spans two histories while store.type changes. */}}
{{- define "rppm.podLabels" -}}
{{ include "rppm.selector" . }}
rppm-sidecar/store: {{ quote .Values.store.type }}
{{- end }}

{{- define "rppm.metadata" -}}
name: {{ include "rppm.name" . | quote }}
namespace: {{ quote .Release.Namespace }}
labels:
  {{- include "rppm.selector" . | nindent 2 }}
  app.kubernetes.io/managed-by: {{ quote .Release.Service }}
  helm.sh/chart: {{ print .Chart.Name "-" .Chart.Version | replace "+" "_" | quote }}
{{- end }}

{{/* The listeners that are on. Each has its key in the values, its section in the configuration, and its port. */}}
{{- define "rppm.listeners" -}}
{{- if and .Values.extAuthz.enabled (not .Values.relay) }}
- {key: extAuthz, section: ext_authz, name: ext-authz, port: 9191, protocol: grpc}
{{- end }}
{{- if .Values.forwardAuth.enabled }}
- {key: forwardAuth, section: forward_auth, name: forward-auth, port: 9192, protocol: http}
{{- end }}
{{- if .Values.api.enabled }}
- {key: api, section: api, name: api, port: 8181, protocol: http}
{{- end }}
- {key: diagnostics, section: diagnostics, name: diagnostics, port: 8282, protocol: http}
{{- end }}

{{/* The Secrets to mount, by their folders below /var/run/rppm. */}}
{{- define "rppm.secrets" -}}
{{- $all := dict }}
{{- range include "rppm.listeners" . | fromYamlArray }}
  {{- $secret := dig "tls" "secretName" "" (get $.Values .key) }}
  {{- if $secret }}{{ $_ := set $all (print "tls/" .name) $secret }}{{ end }}
{{- end }}
{{- if .Values.api.enabled }}{{ $_ := set $all "tokens" .Values.api.secretName }}{{ end }}
{{- range .Values.secrets }}{{ $_ := set $all (print "secrets/" .) . }}{{ end }}
{{- toYaml $all }}
{{- end }}
