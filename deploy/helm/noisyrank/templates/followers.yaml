{{- range .Values.followers }}
{{- $component := printf "follower-%s" (sha256sum .collection | trunc 8) }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "noisyrank.name" $ }}-{{ $component }}
  labels: {{- include "noisyrank.labels" $ | nindent 4 }}
  annotations:
    noisyrank/collection: {{ .collection | quote }}
spec:
  # A second follower would only wait for the collection's lease.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels:
      {{- include "noisyrank.selector" $ | nindent 6 }}
      app.kubernetes.io/component: {{ $component }}
  template:
    metadata:
      labels:
        {{- include "noisyrank.selector" $ | nindent 8 }}
        app.kubernetes.io/component: {{ $component }}
      annotations:
        # A follower does not reload its configuration.
        checksum/start: {{ print (include "noisyrank.restartOn" $) $.Values.config | sha256sum | quote }}
        {{- with $.Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "noisyrank.pod" $ | nindent 6 }}
        {{- with $.Values.tablesVolume }}
        - {{ merge (dict "name" "tables") . | toJson }}
        {{- end }}
      containers:
        - name: follower
          {{- include "noisyrank.container" $ | nindent 10 }}
            {{- if $.Values.tablesVolume }}
            - { name: tables, mountPath: /etc/noisyrank-tables, readOnly: true }
            {{- end }}
          args: {{ concat (list "store" "sync" "--follow" "--index" .index "--collection" .collection) (.args | default list) | toJson }}
          resources: {{ toJson $.Values.followerResources }}
{{- end }}
