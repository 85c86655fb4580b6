{{/* The sections of sidecar.yaml that come from the values, less the keys that reload. */}}
{{- define "rppm.fixedSections" -}}
store:
  create: {{ .Values.store.create }}
  {{- if eq .Values.store.type "postgres" }}
  postgres: ${RPPM_STORE_URL}
  namespace: {{ toJson .Values.store.postgres.namespace }}
  max_staleness: {{ int .Values.store.postgres.maxStalenessSeconds }}s
  {{- else }}
  path: /var/lib/sidecar/store
  {{- end }}
{{- if .Values.relay }}
{{- /* This listener cannot be turned off, so it goes where no proxy finds it. */}}
ext_authz:
  listen: 127.0.0.1:0
{{- end }}
{{- range include "rppm.listeners" . | fromYamlArray }}
{{- $values := get $.Values .key }}
{{ .section }}:
  listen: ":{{ .port }}"
  {{- if dig "tls" "secretName" "" $values }}
  tls:
    cert_file: /var/run/rppm/tls/{{ .name }}/tls.crt
    key_file: /var/run/rppm/tls/{{ .name }}/tls.key
    {{- if $values.tls.mutual }}
    client_ca_file: /var/run/rppm/tls/{{ .name }}/ca.crt
    {{- end }}
  {{- end }}
  {{- with $values.dialect }}
  dialect: {{ toJson . }}
  {{- end }}
  {{- with $values.pathPrefix }}
  path_prefix: {{ toJson . }}
  {{- end }}
  {{- if $values.pprof }}
  pprof: true
  {{- end }}
{{- end }}
{{- end }}

{{- define "rppm.sections" -}}
{{- $sections := include "rppm.fixedSections" . | fromYaml }}
{{- range include "rppm.listeners" . | fromYamlArray }}
  {{- $section := get $sections .section }}
  {{- $values := get $.Values .key }}
  {{- with $values.trustedProxies }}{{ $_ := set $section "trusted_proxies" . }}{{ end }}
  {{- with $values.publicURL }}{{ $_ := set $section "public_url" . }}{{ end }}
  {{- range $values.tokens }}
    {{- $token := dict "name" .name "scope" .scope "file" (print "/var/run/rppm/tokens/" .name) }}
    {{- $_ := set $section "tokens" (append ($section.tokens | default list) $token) }}
  {{- end }}
{{- end }}
{{- with .Values.shutdown }}
  {{- $_ := set $sections "shutdown" (dict "delay" (printf "%ds" (int .delaySeconds)) "timeout" (printf "%ds" (int .timeoutSeconds))) }}
{{- end }}
{{- toYaml $sections }}
{{- end }}

{{/*
The user's text stays as it is, and the chart's sections follow it. Helm's own reading of YAML
would turn the id 007 into 7 and the name "no" into false, and its line numbers would be other ones.
*/}}
{{- define "rppm.config" -}}
{{ trimSuffix "\n" .Values.config }}
# The chart wrote the rest, from its values.
{{ include "rppm.sections" . }}
{{ end }}

{{/* A configuration as Helm can read it, for the checks. Its parser refuses {match: parent?}, which the sidecar's accepts. */}}
{{- define "rppm.readable" -}}
{{ regexReplaceAll `(\S *)\?` . "${1}%3F" }}
{{- end }}

{{/* A digest of the keys that the sidecar reads only at start-up. The pods are replaced when it changes. */}}
{{- define "rppm.restartDigest" -}}
{{- $own := pick (include "rppm.readable" .Values.config | fromYaml) "cache" "changes" "decision_log" "history" "tracing" }}
{{- print (include "rppm.fixedSections" .) (toJson $own) | sha256sum }}
{{- end }}
