# Needs the KubeRay operator, the Secret `gradfan` and the ConfigMap `gradfan-project`: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - coordinator.yaml
  - raycluster.yaml
images:
  - name: gradfan
    newName: registry.example/gradfan # Where you pushed the image of deploy/Dockerfile.
    newTag: 0.2.0
