# A Ray head, and workers that come and go with the queue. Set `autoscaling = true` under [server].
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: gradfan-ray
spec:
  rayVersion: 2.61.0
  authOptions: {mode: token, secretName: gradfan}
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 60
    securityContext: &unprivileged
      allowPrivilegeEscalation: false
      capabilities: {drop: [ALL]}
  headGroupSpec:
    rayStartParams:
      num-cpus: "0" # Evaluations run on workers only.
      include-dashboard: "false"
      disable-usage-stats: "true"
      object-store-memory: "100000000"
    template:
      spec:
        securityContext: &not-root
          runAsNonRoot: true
          seccompProfile: {type: RuntimeDefault}
        containers:
          - name: head
            image: gradfan
            # What `gradfan serve --head` would set.
            env:
              - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
              - {name: RAY_USAGE_STATS_REPORT_URL, value: disabled}
              - {name: RAY_health_check_period_ms, value: "1000"}
              - {name: RAY_health_check_timeout_ms, value: "2000"}
              - {name: RAY_health_check_failure_threshold, value: "4"}
            ports:
              - {name: gcs-server, containerPort: 6379}
            resources:
              requests: {cpu: "1", memory: 2Gi}
              limits: {memory: 2Gi}
            securityContext: *unprivileged
            # KubeRay's own probes ask Ray's dashboard, which the image leaves out.
            readinessProbe:
              tcpSocket: {port: 6379}
            livenessProbe:
              tcpSocket: {port: 6379}
              initialDelaySeconds: 60
              failureThreshold: 6
  workerGroupSpecs:
    - groupName: cpu
      replicas: 0
      minReplicas: 0
      maxReplicas: 20
      rayStartParams:
        node-manager-port: "6380"
        object-store-memory: "100000000"
      template:
        spec:
          restartPolicy: Never # The autoscaler replaces pods itself.
          automountServiceAccountToken: false
          securityContext: *not-root
          containers:
            - name: worker
              image: gradfan
              env:
                - {name: RAY_worker_niceness, value: "0"}
              # Ray offers the limits: four one-CPU slots to a pod.
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
              securityContext: *unprivileged
              readinessProbe:
                tcpSocket: {port: 6380}
              livenessProbe:
                tcpSocket: {port: 6380}
                initialDelaySeconds: 60
                failureThreshold: 6
