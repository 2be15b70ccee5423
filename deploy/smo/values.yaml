# The chart's values for O-RAN SC's smo-install (o-ran-sc/it-dep 92543d27). docs/deploying.md has the steps.
image:
  repository: ddrf-rapp  # put your own registry before it
  tag: ""
  pullSecrets: []

secret:
  name: ddrf-secrets
  tokenKey: token

state:
  size: 2Gi
  storageClass: smo-storage

kafkaUser:
  enabled: true
  namespace: onap
  cluster: onap-strimzi
  clientId: ddrf-rapp
  topic: pmreports

settings: |
  period = 60
  observe_only = true
  source = "kafka"
  sink = "a1"

  [pm]
  granularity = 60

  [kafka]
  servers = "onap-strimzi-kafka-bootstrap.onap:9095"
  topic = "pmreports"  # the only one that the stock producer may write to
  properties = { "security.protocol" = "SASL_PLAINTEXT", "sasl.mechanism" = "OAUTHBEARER" }

  [ics]
  url = "http://informationservice.nonrtric:9082"  # the stock gateway has no route to its jobs
  token_url = "http://keycloak.smo:8080/realms/nonrtric-realm/protocol/openid-connect/token"
  client_id = "ddrf-rapp"
  client_secret_file = "/etc/ddrf-secrets/client-secret"

  [a1]
  url = "http://policymanagementservice.nonrtric:8081"  # statuses are read here, since the gateway misroutes them
  api_name = "a1-policy-http"

  [o1]
  url = "http://sdnc.onap:8282"
  api_name = "sdnc-rest"

  # Put your own sites and cells here.
  [sites.lab]
  capacity = { rb = 150, cpu = 600, ue = 50 }
  enbs.north.cell = { dn = "ManagedElement=GNB-1,GNBDUFunction=1,NRCellDU=1", prbs = 106, ric = "ric1", mcs = 15 }
  enbs.south.cell = { dn = "ManagedElement=GNB-2,GNBDUFunction=1,NRCellDU=1", prbs = 106, ric = "ric1", mcs = 15 }
