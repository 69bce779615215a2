apiVersion: v2
name: noisyrank
description: Fair re-ranking for an OpenSearch and a Redis that you already run
type: application
version: 0.4.0
appVersion: 0.4.0
kubeVersion: ">=1.25.0-0"
