# Valkey and two daemons. Push the image from deploy/Dockerfile, name it below, and then:
#   kubectl create secret generic streamci --from-literal=password=... --from-literal=token=...
#   kubectl create configmap streamci-valkey --from-file=valkey.conf
#   kubectl apply -f kubernetes.yaml
# Untested on a cluster: only the schema has checked this file.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamci
spec:
  replicas: 2
  selector:
    matchLabels: {app: streamci}
  template:
    metadata:
      labels: {app: streamci}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: daemon
          image: streamci:0.3.0
          args: [serve, --http, "0.0.0.0:8080"]
          env:
            - name: STREAMCI_PASSWORD
              valueFrom:
                secretKeyRef: {name: streamci, key: password}
            - name: STREAMCI_URL
              value: redis://streamci-valkey:6379
            - name: STREAMCI_HTTP_TOKEN
              valueFrom:
                secretKeyRef: {name: streamci, key: token}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: streamci
spec:
  selector: {app: streamci}
  ports:
    - {name: http, port: 8080, targetPort: http}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streamci-valkey
spec:
  serviceName: streamci-valkey
  replicas: 1
  selector:
    matchLabels: {app: streamci-valkey}
  template:
    metadata:
      labels: {app: streamci-valkey}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        fsGroup: 999
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: valkey
          image: valkey/valkey:9
          args: [valkey-server, /etc/valkey/valkey.conf, --bind, 0.0.0.0, --requirepass, $(REDISCLI_AUTH)]
          env:
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: streamci, key: password}
          ports:
            - {name: valkey, containerPort: 6379}
          livenessProbe:
            tcpSocket: {port: valkey}
          readinessProbe:
            exec:
              command: [sh, -c, "valkey-cli ping | grep -q PONG"]
          resources:
            requests: {cpu: 250m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/valkey}
      volumes:
        - name: config
          configMap: {name: streamci-valkey}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: streamci-valkey
spec:
  clusterIP: None
  selector: {app: streamci-valkey}
  ports:
    - {name: valkey, port: 6379, targetPort: valkey}
