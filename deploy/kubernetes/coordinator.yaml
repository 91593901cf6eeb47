# The coordinator has a pod of its own, so the API and the store outlive the Ray head.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gradfan
spec:
  # The store has one writer, so the old pod must be gone before the new one starts.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: gradfan
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # They would set variables that begin with GRADFAN_.
      terminationGracePeriodSeconds: 45 # The drain of 25 s, and then Ray's shutdown.
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coordinator
          image: gradfan
          command:
            - gradfan
            - serve
            - /srv/gradfan/project/gradfan.toml
            - --ray-address=gradfan-ray-head-svc:6379
            - --host=0.0.0.0
            - --data-dir=/srv/gradfan/data
          env:
            - name: GRADFAN_TOKEN
              valueFrom:
                secretKeyRef: {name: gradfan, key: api_token}
            - name: RAY_AUTH_TOKEN
              valueFrom:
                secretKeyRef: {name: gradfan, key: auth_token}
          ports:
            - {name: http, containerPort: 8000}
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          volumeMounts:
            - {name: project, mountPath: /srv/gradfan/project, readOnly: true}
            - {name: store, mountPath: /srv/gradfan/data}
            - {name: shared-memory, mountPath: /dev/shm}
      volumes:
        - name: project
          configMap: {name: gradfan-project}
        - name: store
          persistentVolumeClaim: {claimName: gradfan-store}
        - name: shared-memory
          emptyDir: {medium: Memory, sizeLimit: 256Mi}
---
apiVersion: v1
kind: Service
metadata:
  name: gradfan
spec:
  # There is no other replica to turn to, and jobs can be read and cancelled while Ray is away.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: gradfan
    app.kubernetes.io/component: coordinator
  ports:
    - {name: http, port: 8000, targetPort: http}
---
# Block storage: SQLite's write-ahead log does not work on a network file system.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: gradfan-store
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
