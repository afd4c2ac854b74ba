apiVersion: v1
kind: ServiceAccount
metadata:
  name: api-gateway
# The gateway never calls the Kubernetes API. Workload Identity on GKE does not need this token.
automountServiceAccountToken: false
