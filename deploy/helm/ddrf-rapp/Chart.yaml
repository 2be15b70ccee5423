apiVersion: v2
name: ddrf-rapp
description: Divides vRAN sites with Dependency-aware Dominant Resource Fairness
type: application
version: 0.1.0
appVersion: "0.1.0"
