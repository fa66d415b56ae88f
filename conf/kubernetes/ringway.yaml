# Three Ringway replicas in front of a StatefulSet. Set the images first.
apiVersion: v1
kind: ConfigMap
metadata: {name: ringway}
data:
  ringway.yaml: |
    shutdown_delay: 10s   # until every node has taken this pod out of the Service
    shutdown_grace: 30s
    watch: true           # a change to this ConfigMap applies by itself
    log: {format: json}
    admin: {listen: 9901, token_file: /run/ringway/admin.secret}
    listeners:
      - {listen: 8080, pool: cache}
    pools:
      cache:
        key: uri
        slow_start: 30s
        backends:
          # Members are named cache-0, cache-1..., so a pod keeps its keys at a new address.
          # To keep the keys where an srv: entry had them, add `names: srv`.
          - kubernetes: {service: cache, port: http}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: ringway}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: ringway}
rules:
  - {apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: ringway}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: ringway}
subjects:
  - {kind: ServiceAccount, name: ringway}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: ringway}
spec:
  replicas: 3
  strategy: {rollingUpdate: {maxUnavailable: 0}}
  selector: {matchLabels: {app: ringway}}
  template:
    metadata: {labels: {app: ringway}}
    spec:
      terminationGracePeriodSeconds: 45   # more than the delay and the grace together
      serviceAccountName: ringway
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app: ringway}}
      initContainers:
        # Each pod makes up its own token, so whoever may exec into it can use the admin API.
        - name: token
          image: &image ringway:0.1.0
          command: [sh, -c, "umask 077 && head -c 33 /dev/urandom | base64 >/run/ringway/admin.secret"]
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {cpu: 100m, memory: 64Mi}
          securityContext: &confined
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: token, mountPath: /run/ringway}
      containers:
        - name: ringway
          image: *image
          workingDir: /etc/ringway   # where `ringway status` looks for ringway.yaml
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 9901}
          readinessProbe: {httpGet: {path: /readyz, port: admin}, periodSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: admin}, periodSeconds: 10}
          resources:
            requests: {cpu: 500m, memory: 128Mi}
            limits: {cpu: "2", memory: 1Gi}   # `workers: auto` follows this
          securityContext: *confined
          volumeMounts:
            - {name: config, mountPath: /etc/ringway}
            - {name: token, mountPath: /run/ringway, readOnly: true}
      volumes:
        - {name: config, configMap: {name: ringway}}
        - {name: token, emptyDir: {medium: Memory}}
---
apiVersion: v1
kind: Service
metadata: {name: ringway}
spec:
  selector: {app: ringway}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {name: ringway}
spec:
  maxUnavailable: 1
  selector: {matchLabels: {app: ringway}}
---
apiVersion: v1
kind: Service
metadata: {name: cache}
spec:
  clusterIP: None   # headless, as a StatefulSet needs
  selector: {app: cache}
  ports:
    - {name: http, port: 8080}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: cache}
spec:
  serviceName: cache
  replicas: 5
  selector: {matchLabels: {app: cache}}
  template:
    metadata: {labels: {app: cache}}
    spec:
      containers:
        - name: cache
          image: your-cache:1.0
          ports:
            - {name: http, containerPort: 8080}
          readinessProbe: {tcpSocket: {port: http}, periodSeconds: 2}
          lifecycle: {preStop: {sleep: {seconds: 5}}}   # serves on while the proxies learn that it is leaving
