{{- define "noisyrank.name" -}}
{{- $name := contains "noisyrank" .Release.Name | ternary .Release.Name (printf "%s-noisyrank" .Release.Name) -}}
{{- $name | trunc 45 | trimSuffix "-" -}}
{{- end -}}

{{- define "noisyrank.selector" -}}
app.kubernetes.io/name: noisyrank
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "noisyrank.serviceSelector" -}}
{{ include "noisyrank.selector" . }}
app.kubernetes.io/component: service
{{- end -}}

{{- define "noisyrank.labels" -}}
{{ include "noisyrank.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "noisyrank.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (ternary (include "noisyrank.name" .) "" .Values.serviceAccount.create) -}}
{{- end -}}

{{/* What every pod has, ending in its volumes. It meets the restricted pod security standard. */}}
{{- define "noisyrank.pod" -}}
{{- with include "noisyrank.serviceAccount" . }}
serviceAccountName: {{ . | quote }}
{{- end }}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile: { type: RuntimeDefault }
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ . | quote }}
  {{- end }}
{{- end }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
affinity: {{ toJson .Values.affinity }}
volumes:
  - { name: config, configMap: { name: {{ include "noisyrank.name" . }} } }
  - { name: tmp, emptyDir: {} }
  {{- with .Values.filesSecret }}
  - { name: files, secret: { secretName: {{ . | quote }} } }
  {{- end }}
{{- end -}}

{{/* What every container has, ending in its mounts. */}}
{{- define "noisyrank.container" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
# Of two sources of one variable, the later wins.
envFrom:
  - configMapRef: { name: {{ include "noisyrank.name" . }}-addresses }
  {{- with .Values.existingSecret }}
  - secretRef: { name: {{ . | quote }} }
  {{- end }}
volumeMounts:
  # The whole folder is mounted, because Kubernetes never updates a file mounted with subPath.
  - { name: config, mountPath: /etc/noisyrank, readOnly: true }
  - { name: tmp, mountPath: /tmp }
  {{- if .Values.filesSecret }}
  - { name: files, mountPath: /etc/noisyrank-files, readOnly: true }
  {{- end }}
{{- end -}}

{{/* These are read only at start, so a change to them must replace the pods. */}}
{{- define "noisyrank.restartOn" -}}
{{ list .Values.opensearch .Values.redis .Values.service.drainSeconds | toJson | sha256sum }}
{{- end -}}
