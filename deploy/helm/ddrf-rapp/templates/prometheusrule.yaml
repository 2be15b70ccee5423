{{- /* `helm upgrade --reuse-values` from an earlier chart has no prometheusRule. */}}
{{- if (.Values.prometheusRule).enabled }}
{{- $rules := .Files.Get "rules.yml" | fromYaml }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ .Release.Name }}
  labels: {{- merge (include "ddrf.selector" . | fromYaml) (.Values.prometheusRule.labels | default dict) | toYaml | nindent 4 }}
spec:
  groups: {{- required "The chart's rules.yml must link to deploy/prometheus/rules.yml, or be a copy of it." $rules.groups | toYaml | nindent 4 }}
{{- end }}
