# One cito service. render.sh fills in the @WORDS@, once for each service, and keeps a line that ends
# in "# only: ROLES" for those roles alone.
#
# Each node is a StatefulSet of one. Replicas of one set would share a Secret, and so every machine
# that ran one node would be sent the keys of all.
apiVersion: v1
kind: Service
metadata:
  name: "@NAME@"
  labels: &labels
    app.kubernetes.io/name: cito
    app.kubernetes.io/component: "@ROLE@"
    app.kubernetes.io/instance: "@NAME@"
spec:
  clusterIP: None
  # Callers judge a service by its answers. A name that came and went with the probe would only
  # delay them, and would hide a service whose disk is full, which still serves reads.
  publishNotReadyAddresses: true
  selector: *labels
  ports:
    - { name: grpc, port: 7400 }
    - { name: metrics, port: 9400 }
    - { name: alt-da, port: 3100 } # only: client
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: "@NAME@"
  labels: &labels
    app.kubernetes.io/name: cito
    app.kubernetes.io/component: "@ROLE@"
    app.kubernetes.io/instance: "@NAME@"
spec:
  serviceName: "@NAME@"
  replicas: 1
  # With the default, OrderedReady, a pod that never gets ready is never replaced, even by a corrected
  # one. Either way the old pod ends before the new one starts.
  podManagementPolicy: Parallel # only: chain client
  # A rolling update ignores the disruption budget, and would restart every node at once.
  updateStrategy: { type: OnDelete } # only: node
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: cito, app.kubernetes.io/component: "@ROLE@" }
      containers:
        - name: cito
          image: "@IMAGE@"
          args:
            - "@ROLE@"
            - --id=@NAME@ # only: node
            - --http=0.0.0.0:3100 # only: client
            - --http-token-file=/token/token # only: client
          env:
            - { name: CITO_CLUSTER, value: /cluster }
            - { name: CITO_KEYS, value: /key }
            - { name: CITO_DATA, value: /data } # only: chain node
            - { name: CITO_LISTEN, value: "0.0.0.0:7400" }
            - { name: CITO_METRICS, value: "0.0.0.0:9400" }
            - { name: CITO_LOG_FORMAT, value: json }
          ports:
            - { name: grpc, containerPort: 7400 }
            - { name: metrics, containerPort: 9400 }
            - { name: alt-da, containerPort: 3100 } # only: client
          # The kubelet's own gRPC probe cannot speak mutual TLS. The two probes that restart a pod ask
          # only for an answer: a restart empties no disk, and would interrupt the reads.
          startupProbe:
            exec: &alive { command: [cito, health, "@NAME@", --local, --alive] }
            timeoutSeconds: 15
            periodSeconds: 5
            # Six hours, for the migration of a large store.
            failureThreshold: 4320
          readinessProbe:
            exec: { command: [cito, health, "@NAME@", --local] }
            timeoutSeconds: 15
            periodSeconds: 10
          livenessProbe: { exec: *alive, timeoutSeconds: 15, periodSeconds: 30, failureThreshold: 4 }
          resources:
            requests: { cpu: 50m, memory: 200Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: cluster, mountPath: /cluster, readOnly: true }
            - { name: key, mountPath: /key, readOnly: true }
            - { name: token, mountPath: /token, readOnly: true } # only: client
            - { name: data, mountPath: /data } # only: chain node
      volumes:
        - { name: cluster, configMap: { name: cito-cluster } }
        - { name: key, secret: { secretName: "@NAME@-key", defaultMode: 0440 } }
        - { name: token, secret: { secretName: alt-da-token, defaultMode: 0440 } } # only: client
  volumeClaimTemplates: # only: chain node
    - metadata: { name: data } # only: chain node
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: "@STORAGE@" } } } # only: chain node
