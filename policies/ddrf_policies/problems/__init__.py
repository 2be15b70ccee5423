"""The paper's general problem: any tenants, resources and dependencies."""
