# Build deploy/Dockerfile and push it to a registry of your own: no image is published.
image:
  repository: ddrf-rapp
  tag: ""  # by default the chart's appVersion
  pullSecrets: []

# Each replica owns some of the sites. To change the count, follow docs/deploying.md.
replicas: 1

# With this true, the pods run without the service, so that you can run `ddrf store recover` in them.
paused: false

# The settings file. The chart sets state_dir, http.listen, the token and the replica.
settings: |
  observe_only = true

  [mqtt]
  url = "mqtt://mosquitto:1883"

  [sites.lab]
  capacity = { rb = 100, cpu = 600, ue = 50 }

# More files beside the settings, such as CPU models: --set-file 'files.cpu\.json=cpu.json'
files: {}

# A Secret of yours, mounted at /etc/ddrf-secrets for password_file, key_file and the like.
secret:
  name: ""
  tokenKey: ""  # its key for the HTTP token; without one, changes over HTTP are off

# The pod listens beyond loopback. With this false, it refuses to start without a token.
allowOpen: true

resources:
  requests: {cpu: 100m, memory: 192Mi}
  limits: {memory: 768Mi}

state:
  size: 2Gi  # enough for about 100 sites of 23 eNBs
  storageClass: ""

# These two need the Prometheus Operator. Give each the labels that your Prometheus selects by.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# The alert rules. They cover every release that Prometheus scrapes, so one release is enough to install them.
prometheusRule:
  enabled: false
  labels: {}

# rApp Manager sets these two. Peers whose settings have an api_name are then looked up in SME.
smeDiscoveryEndpoint: ""
appId: ""

# A Strimzi KafkaUser that lets the OAuth2 client read the PM topic.
kafkaUser:
  enabled: false
  namespace: onap
  cluster: onap-strimzi
  clientId: ddrf-rapp
  topic: pmreports
