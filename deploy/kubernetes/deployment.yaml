apiVersion: apps/v1
kind: Deployment
metadata:
  name: api-gateway
  labels:
    app.kubernetes.io/name: api-gateway
spec:
  # No `replicas`: the autoscaler owns the number, and an apply would reset it.
  selector:
    matchLabels:
      app.kubernetes.io/name: api-gateway
  strategy:
    rollingUpdate:
      maxSurge: 25%
      maxUnavailable: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: api-gateway
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
        prometheus.io/path: /metrics
    spec:
      serviceAccountName: api-gateway
      # Otherwise a Service named `admin` would set ADMIN_PORT to tcp://...
      enableServiceLinks: false
      # SHUTDOWN_DELAY + SHUTDOWN_GRACE, and time to flush.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: topology.kubernetes.io/zone
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: api-gateway
      containers:
        - name: api-gateway
          image: api-gateway
          ports:
            - name: http
              containerPort: 8080
            - name: admin
              containerPort: 9090
          envFrom:
            - configMapRef:
                name: api-gateway-settings
          env:
            # /metrics and the admin API move to a port that no Service carries.
            - name: ADMIN_PORT
              value: "9090"
            - name: ROUTE_CONFIG_PATH
              value: /etc/api-gateway/route_config.json
            # Without a CPU limit the default would be one worker for each core of the node.
            - name: WORKERS
              value: "2"
            # Keep serving until every proxy has seen the pod leave the Service.
            - name: SHUTDOWN_DELAY
              value: "10"
            - name: SHUTDOWN_GRACE
              value: "20"
            - name: REDIS_URL
              valueFrom:
                secretKeyRef:
                  name: api-gateway
                  key: redis-url
            - name: ADMIN_TOKEN
              valueFrom:
                secretKeyRef:
                  name: api-gateway
                  key: admin-token
            - name: TOKEN_INTROSPECT_TOKEN
              valueFrom:
                secretKeyRef:
                  name: api-gateway
                  key: introspect-token
                  optional: true
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          # /healthz ignores Redis and the JWKS, so their outage restarts no pod.
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 10
            timeoutSeconds: 3
            failureThreshold: 3
          resources:
            requests:
              cpu: "1"
              memory: 256Mi
            # No CPU limit: throttling pauses every request for the rest of a 100 ms period.
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            # The whole folder: a subPath mount is never updated.
            - name: routes
              mountPath: /etc/api-gateway
              readOnly: true
      volumes:
        - name: routes
          configMap:
            name: api-gateway-routes
