# deploy.sh fills in the ${...} values and applies this file.
apiVersion: serving.knative.dev/v1
kind: Service
metadata:
  name: api-gateway
  annotations:
    run.googleapis.com/ingress: all
    # The gateway authenticates its callers itself.
    run.googleapis.com/invoker-iam-disabled: "true"
spec:
  template:
    metadata:
      annotations:
        autoscaling.knative.dev/minScale: "1"
        autoscaling.knative.dev/maxScale: "50"
        # CPU only during requests, which is why events are pushed. See docs/deployment.md.
        run.googleapis.com/cpu-throttling: "true"
        run.googleapis.com/startup-cpu-boost: "true"
        # Reaches Redis on its private address.
        run.googleapis.com/network-interfaces: '[{"network":"${NETWORK}","subnetwork":"${SUBNET}"}]'
        run.googleapis.com/vpc-access-egress: private-ranges-only
    spec:
      serviceAccountName: api-gateway@${PROJECT}.iam.gserviceaccount.com
      containerConcurrency: 1000
      # Also the longest life of a WebSocket or an event stream.
      timeoutSeconds: 3600
      containers:
        - image: ${IMAGE}
          ports:
            - name: http1
              containerPort: 8080
          env:
            - name: ROUTE_CONFIG_PATH
              value: gs://${ROUTES_BUCKET}/route_config.json
            - name: JWT_PUBLIC_JWKS_URL
              value: ${JWT_PUBLIC_JWKS_URL}
            - name: JWT_ISSUER
              value: ${JWT_ISSUER}
            - name: JWT_AUDIENCE
              value: ${JWT_AUDIENCE}
            - name: PUBSUB_PUSH_AUDIENCE
              value: api-gateway-events
            - name: PUBSUB_PUSH_SERVICE_ACCOUNT
              value: api-gateway-push@${PROJECT}.iam.gserviceaccount.com
            # Cloud Run's front end adds one entry; use 2 behind Google's load balancer.
            - name: TRUSTED_PROXY_HOPS
              value: "1"
            # Cloud Run kills the process 10 s after SIGTERM.
            - name: SHUTDOWN_GRACE
              value: "6"
            - name: REDIS_URL
              valueFrom:
                secretKeyRef:
                  name: api-gateway-redis-url
                  key: latest
            # There is one port and it is public, so both of these tokens are required.
            - name: ADMIN_TOKEN
              valueFrom:
                secretKeyRef:
                  name: api-gateway-admin-token
                  key: latest
            - name: METRICS_TOKEN
              valueFrom:
                secretKeyRef:
                  name: api-gateway-metrics-token
                  key: latest
          resources:
            limits:
              cpu: "1"
              memory: 512Mi
          startupProbe:
            httpGet:
              path: /readyz
            periodSeconds: 1
            timeoutSeconds: 1
            failureThreshold: 120
          livenessProbe:
            httpGet:
              path: /healthz
            periodSeconds: 10
            timeoutSeconds: 3
