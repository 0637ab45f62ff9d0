"""A model and a policy for other tools: the chain as a matrix, the PRISM language, and Kubernetes manifests."""
