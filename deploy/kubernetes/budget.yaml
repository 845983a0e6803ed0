# At most f nodes are evicted at once. The budget is stated as the quorum, N - f, because
# maxUnavailable would not count a StatefulSet that has no pod at all.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cito-nodes
  labels: { app.kubernetes.io/name: cito }
spec:
  minAvailable: @QUORUM@
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: cito, app.kubernetes.io/component: node }
