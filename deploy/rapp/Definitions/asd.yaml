tosca_definitions_version: tosca_simple_yaml_1_2
description: Fair budgets for the eNBs of vRAN sites
imports: [asd_types.yaml]
topology_template:
  node_templates:
    applicationServiceDescriptor:
      type: tosca.nodes.asd
      description: ddrf-rapp
      properties:
        descriptor_id: "${descriptor_id}"
        descriptor_invariant_id: "${invariant_id}"
        descriptor_version: "${version}"
        schema_version: "2.0"
        provider: ddrf-rapp
        application_name: ddrf-rapp
        application_version: "${version}"
      artifacts:
        chart:
          type: tosca.artifacts.asd.deploymentItem
          file: "${chart}"
          properties:
            item_id: "1"
            artifact_type: helm_chart
            target_server: chartmuseum
            target_server_uri: "${chartmuseum}/api/charts"
