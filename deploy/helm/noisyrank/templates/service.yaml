apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "noisyrank.name" . }}
  labels: {{- include "noisyrank.labels" . | nindent 4 }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: {{- include "noisyrank.serviceSelector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "noisyrank.serviceSelector" . | nindent 8 }}
      annotations:
        checksum/start: {{ include "noisyrank.restartOn" . | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "noisyrank.pod" . | nindent 6 }}
      # The drain, then 25 s for requests to finish, then time to flush the log.
      terminationGracePeriodSeconds: {{ add .Values.service.drainSeconds 35 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "noisyrank.serviceSelector" . | nindent 14 }}
      containers:
        - name: service
          {{- include "noisyrank.container" . | nindent 10 }}
          args: [serve, --host, 0.0.0.0, --port, "19400", --workers, {{ .Values.service.workers | quote }}]
          ports:
            - { name: http, containerPort: 19400 }
          startupProbe:
            httpGet: { path: /_noisyrank/live, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /_noisyrank/live, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /_noisyrank/ready, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          resources: {{ toJson .Values.resources }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "noisyrank.name" . }}
  labels: {{- include "noisyrank.labels" . | nindent 4 }}
spec:
  type: {{ .Values.service.type }}
  selector: {{- include "noisyrank.serviceSelector" . | nindent 4 }}
  ports:
    - { name: http, port: {{ .Values.service.port }}, targetPort: http }
