{{- if .Values.monitoring.serviceMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "noisyrank.name" . }}
  labels:
    {{- include "noisyrank.labels" . | nindent 4 }}
    {{- with .Values.monitoring.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec:
  jobLabel: app.kubernetes.io/name  # The rules expect the job noisyrank.
  selector:
    matchLabels: {{- include "noisyrank.selector" . | nindent 6 }}
  endpoints:
    - port: http
      path: /_noisyrank/metrics
      {{- if .Values.monitoring.withAdminToken }}
      authorization:
        credentials:
          name: {{ required "monitoring.withAdminToken needs existingSecret" .Values.existingSecret | quote }}
          key: NOISYRANK_ADMIN_TOKEN
      {{- end }}
{{- end }}
{{- if .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "noisyrank.name" . }}
  labels:
    {{- include "noisyrank.labels" . | nindent 4 }}
    {{- with .Values.monitoring.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
spec: {{- .Files.Get "files/alerts.yml" | nindent 2 }}
{{- end }}
