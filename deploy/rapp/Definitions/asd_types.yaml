# The part of the ASD types that asd.yaml uses.
tosca_definitions_version: tosca_simple_yaml_1_2
node_types:
  tosca.nodes.asd:
    derived_from: tosca.nodes.Root
    properties:
      descriptor_id: {type: string}
      descriptor_invariant_id: {type: string}
      descriptor_version: {type: string}
      schema_version: {type: string}
      provider: {type: string}
      application_name: {type: string}
      application_version: {type: string}
artifact_types:
  tosca.artifacts.asd.deploymentItem:
    derived_from: tosca.artifacts.Root
    properties:
      item_id: {type: string}
      artifact_type: {type: string}
      target_server: {type: string}
      target_server_uri: {type: string}
