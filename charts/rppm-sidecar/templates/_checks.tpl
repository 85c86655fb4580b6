{{/* What values.schema.json cannot say, or cannot say clearly. */}}
{{- define "rppm.check" -}}
{{- if and (hasKey .Values "enabled") (not .Values.enabled) }}
  {{- fail (printf "enabled is false, which only a parent chart can act on: give its dependency the condition %s.enabled" .Chart.Name) }}
{{- end }}
{{- include (.Values.relay | default false | ternary "rppm.checkRelay" "rppm.checkStore") . }}
{{- include "rppm.checkFiles" . }}
{{- include "rppm.checkConfig" . }}
{{- include "rppm.checkListeners" . }}
{{- include "rppm.checkPod" . }}
{{- end }}

{{/* Each relay has an empty store of its own, so nothing may ask it for a real decision, or write to it. */}}
{{- define "rppm.checkRelay" -}}
{{- $store := .Values.store }}
{{- if or $store.type $store.postgres.secretName $store.volume.existingClaim (not $store.create) }}
  {{- fail "a relay keeps no store: leave out the store values, and install the authorizer as another release" }}
{{- end }}
{{- if or .Values.forwardAuth.enabled .Values.extAuthz.allowFrom }}
  {{- fail "a relay answers no proxy, as it has no history: leave out the extAuthz and forwardAuth values" }}
{{- end }}
{{- if not (and .Values.api.enabled (or .Values.api.allowFrom (not .Values.networkPolicy.enabled))) }}
  {{- fail "a relay needs api.enabled, and its receivers' pods in api.allowFrom" }}
{{- end }}
{{- range .Values.api.tokens }}
  {{- if ne .scope "read" }}
    {{- fail (printf "a relay's tokens have the scope read, and %s has %s" .name .scope) }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "rppm.checkStore" -}}
{{- $store := .Values.store }}
{{- $why := "With a store each, asking a second pod would get round every wall and duty." }}
{{- if eq $store.type "postgres" }}
  {{- if not $store.postgres.secretName }}
    {{- fail "store.postgres.secretName must name the Secret that holds the database's URL" }}
  {{- end }}
  {{- if $store.volume.existingClaim }}
    {{- fail "store.volume.existingClaim is set, but store.type is postgres" }}
  {{- end }}
{{- else if ne $store.type "volume" }}
  {{- fail "set store.type to postgres, or to volume for one replica" }}
{{- else if gt (int .Values.replicas) 1 }}
  {{- fail (print "more than one replica needs store.type: postgres. " $why) }}
{{- else if .Values.autoscaling.enabled }}
  {{- fail (print "autoscaling needs store.type: postgres. " $why) }}
{{- else if $store.postgres.secretName }}
  {{- fail "store.postgres.secretName is set, but store.type is volume" }}
{{- end }}
{{- end }}

{{- define "rppm.checkFiles" -}}
{{- if hasKey .Values.files "sidecar.yaml" }}
  {{- fail "files may not hold sidecar.yaml: its text belongs in config" }}
{{- end }}
{{- range $name, $text := set (deepCopy .Values.files) "sidecar.yaml" .Values.config }}
  {{- /* Helm would replace the other bytes, and a ban on such a name would then match nobody. */}}
  {{- if regexMatch `[\x00\x{FFFD}]` $text }}
    {{- fail (printf "%s is not UTF-8, which Helm needs: save it as UTF-8" $name) }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "rppm.checkConfig" -}}
{{- $config := include "rppm.readable" .Values.config | fromYaml }}
{{- if not $config }}
  {{- fail "config is empty: give it the text of your configuration, as with --set-file config=sidecar.yaml" }}
{{- else if $config.Error }}
  {{- fail (printf "config must be the text of a configuration, as with --set-file config=sidecar.yaml: %s" $config.Error) }}
{{- end }}
{{- $owned := dict "store" "store" "ext_authz" "extAuthz" "forward_auth" "forwardAuth" "api" "api" "diagnostics" "diagnostics" "shutdown" "shutdown" }}
{{- range $section, $key := $owned }}
  {{- if hasKey $config $section }}
    {{- fail (printf "config has the section %s, which the chart writes: remove it, and use the chart's %s values" $section $key) }}
  {{- end }}
{{- end }}
{{- if and .Values.relay (not $config.sources) }}
  {{- fail "relay is set, but config has no sources" }}
{{- end }}
{{- if hasKey $config "proxy" }}
  {{- fail "config has the section proxy, which belongs in your service's own pod and not in a shared authorizer" }}
{{- end }}
{{- if dig "file" "" ($config.decision_log | default dict) }}
  {{- fail "config sets decision_log.file, but the pod's files are read-only: leave the log on standard output" }}
{{- end }}
{{- if not (deepEqual (include "rppm.config" . | include "rppm.readable" | fromYaml).store (include "rppm.sections" . | include "rppm.readable" | fromYaml).store) }}
  {{- fail "the chart cannot add its sections to config: write it as one YAML document, with its sections at the left margin and no braces around the whole" }}
{{- end }}
{{- end }}

{{- define "rppm.checkListeners" -}}
{{- $listeners := include "rppm.listeners" . | fromYamlArray }}
{{- if eq (len $listeners) 1 }}
  {{- fail "turn on one of extAuthz, forwardAuth and api" }}
{{- end }}
{{- range $listeners }}
  {{- $values := get $.Values .key }}
  {{- if and $.Values.networkPolicy.enabled (not $values.allowFrom) (has .key (list "extAuthz" "forwardAuth")) }}
    {{- fail (printf "%s believes whoever reaches it: list your proxy's pods in %s.allowFrom, or set %s.enabled to false" .key .key .key) }}
  {{- end }}
  {{- if and $values.allowFrom (not $.Values.networkPolicy.enabled) }}
    {{- fail (printf "%s.allowFrom would keep nobody out, as networkPolicy.enabled is false" .key) }}
  {{- end }}
  {{- if and (dig "tls" "mutual" false $values) (not (dig "tls" "secretName" "" $values)) }}
    {{- fail (printf "%s.tls.mutual needs %s.tls.secretName" .key .key) }}
  {{- end }}
{{- end }}
{{- if and .Values.forwardAuth.enabled (not .Values.forwardAuth.dialect) }}
  {{- fail "forwardAuth.dialect must name your proxy" }}
{{- end }}
{{- if and .Values.api.enabled (not (and .Values.api.secretName .Values.api.tokens)) }}
  {{- fail "the API needs api.tokens, and in api.secretName the Secret that holds them" }}
{{- end }}
{{- end }}

{{- define "rppm.checkPod" -}}
{{- if not (and .Values.image.repository (or .Values.image.tag .Values.image.digest)) }}
  {{- fail "set image.repository, and image.tag or image.digest, to an image built from the project's Dockerfile" }}
{{- end }}
{{- range .Values.env }}
  {{- if eq .name "RPPM_STORE_URL" }}
    {{- fail "env may not set RPPM_STORE_URL: use store.postgres.secretName" }}
  {{- end }}
{{- end }}
{{- range $label, $_ := include "rppm.podLabels" . | fromYaml }}
  {{- if hasKey $.Values.podLabels $label }}
    {{- fail (printf "podLabels may not set %s, by which the chart finds its pods" $label) }}
  {{- end }}
{{- end }}
{{- with .Values.autoscaling }}
  {{- if and .enabled (gt (int .minReplicas) (int .maxReplicas)) }}
    {{- fail "autoscaling.minReplicas is above autoscaling.maxReplicas" }}
  {{- end }}
  {{- if and .enabled (not (dig "requests" "cpu" "" ($.Values.resources | default dict))) }}
    {{- fail "autoscaling needs resources.requests.cpu" }}
  {{- end }}
{{- end }}
{{- end }}
