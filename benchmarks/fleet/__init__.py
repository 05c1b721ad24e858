"""Many workers on one session, beside the last release. docs/deployment.md has the results."""
