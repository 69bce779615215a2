apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "noisyrank.name" . }}
  labels: {{- include "noisyrank.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "noisyrank.serviceSelector" . | nindent 6 }}
  policyTypes: [Ingress]
  # A rule with no sources would admit everybody, so with no clients there is no rule.
  {{- with .Values.clients }}
  ingress:
    - from: {{- toYaml . | nindent 8 }}
      ports:
        - port: {{ $.Values.service.port }}
  {{- end }}
