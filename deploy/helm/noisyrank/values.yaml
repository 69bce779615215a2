image:
  # No image is published. Build one with `make images`, and push it to your own registry.
  repository: noisyrank
  tag: ""  # By default, the chart's version.
  pullPolicy: IfNotPresent
  pullSecrets: []

opensearch:
  urls: ["http://opensearch:9200"]

redis:
  # An address with a password belongs in the Secret, as NOISYRANK_REDIS_URL, which wins over this.
  url: redis://redis:6379

# The name of a Secret of yours. Each of these keys that it has becomes a variable: NOISYRANK_TOKEN,
# NOISYRANK_PREVIOUS_TOKEN, NOISYRANK_ADMIN_TOKEN, NOISYRANK_REDIS_URL,
# NOISYRANK_OPENSEARCH_USERNAME and NOISYRANK_OPENSEARCH_PASSWORD.
existingSecret: ""
# The name of a Secret whose files appear in /etc/noisyrank-files, such as a CA's certificate.
filesSecret: ""

# The pods' identity. To sign for AWS, annotate it with your role's ARN, or give the name of your own.
serviceAccount:
  create: false
  name: ""
  annotations: {}

# noisyrank.toml. The chart writes the [service] table, from `service.settings` and the values
# below, so leave that table out. Running pods reload this when it changes.
config: |
  version = 1

  [policies.default]
  targets.gender = ["woman", "man"]

  [collections.people]
  indices = ["people"]
  policy = "default"

service:
  type: ClusterIP
  port: 19400
  workers: 2
  # For how long a stopping pod fails its readiness probe before it closes its port.
  drainSeconds: 10
  # Other keys of [service], such as proxy or outcome_in_body.
  settings: {}

# Who may reach the service, as a NetworkPolicy's peers. Nobody else may. Name your application or the
# OpenSearch nodes, and Prometheus.
clients: []
#   - podSelector:
#       matchLabels: { app: opensearch }

replicas: 2
resources:
  requests: { cpu: "2", memory: 384Mi }  # A core for each worker.
  limits: { memory: 768Mi }

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  targetCPUUtilizationPercentage: 50

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# Each runs `noisyrank store sync --follow` for one collection. For example:
#   - collection: people
#     index: people
#     args: ["--erase"]
# It reads the collection's sources from `config`.
followers: []
# A volume with the sources' tables and calibrators, such as { persistentVolumeClaim: { claimName: t } }.
# Followers have it at /etc/noisyrank-tables, so give that path in `config`.
tablesVolume: {}
followerResources:
  requests: { cpu: 100m, memory: 192Mi }
  limits: { memory: 512Mi }

# These need the Prometheus Operator's custom resources.
monitoring:
  serviceMonitor: false
  rules: false
  # Scrape with the Secret's NOISYRANK_ADMIN_TOKEN, which the metrics of exposure need.
  withAdminToken: false
  labels: {}

podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
