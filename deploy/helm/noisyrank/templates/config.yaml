{{- if regexMatch "(?m)^\\s*(\\[\\s*service\\s*\\]|service\\.)" .Values.config }}
{{- fail "config has a [service] table: move its keys to the value service.settings" }}
{{- end }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "noisyrank.name" . }}
  labels: {{- include "noisyrank.labels" . | nindent 4 }}
data:
  noisyrank.toml: |
    {{- .Values.config | trim | nindent 4 }}

    [service]
    drain_seconds = {{ .Values.service.drainSeconds }}
    {{- range $key, $value := .Values.service.settings }}
    {{ $key }} = {{ toJson $value }}
    {{- end }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "noisyrank.name" . }}-addresses
  labels: {{- include "noisyrank.labels" . | nindent 4 }}
data:
  NOISYRANK_OPENSEARCH_URL: {{ join "," .Values.opensearch.urls | quote }}
  NOISYRANK_REDIS_URL: {{ .Values.redis.url | quote }}
