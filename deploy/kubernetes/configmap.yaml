# Settings are read at start: after a change, run `kubectl rollout restart deployment/api-gateway`.
apiVersion: v1
kind: ConfigMap
metadata:
  name: api-gateway-settings
data:
  JWT_PUBLIC_JWKS_URL: http://token-service/.well-known/jwks.json
  JWT_ISSUER: https://auth.example.com
  JWT_AUDIENCE: https://api.example.com
  TOKEN_INTROSPECT_URL: http://token-service/token/introspect
  USER_PERMISSIONS_URL: http://user-sub/users/me/permissions
  # Entries that your ingress adds to X-Forwarded-For: 1 for most, 2 for Google's load balancer.
  TRUSTED_PROXY_HOPS: "1"
  # PUBSUB_SUBSCRIPTION: projects/PROJECT/subscriptions/api-gateway
  # OTEL_EXPORTER_OTLP_ENDPOINT: http://otel-collector:4318
---
# The route file is reloaded once the kubelet has updated the mount; no restart is needed.
apiVersion: v1
kind: ConfigMap
metadata:
  name: api-gateway-routes
data:
  route_config.json: |
    {
      "backends": { "user-service.master": "http://user-service" },
      "/auth/login": {
        "method": ["POST"], "backend": "user-service.master", "public": true,
        "rate_limit": { "rate_per_min": 30, "burst": 10 }
      },
      "/users/**": { "method": ["GET"], "backend": "user-service.master", "x-required-permission": "user.read" }
    }
