name: A wall parts two clients' experiments, and a refused search raises none
config: ../sidecar.yaml
given:
  - experiment:1 for client:ourselves
  - experiment:2 for client:ourselves
  - run:a1 inside experiment:1
  - user:cho views experiment:1
  - user:cho views experiment:2
  - user:law member group:compliance
steps:
  - {request: PUT /clients/acme/experiments/1, as: "user:law", status: 204}
  - {request: PUT /clients/globex/experiments/2, as: "user:law", status: 204}
  - {request: POST /api/2.0/mlflow/runs/search, as: "user:cho", body: {experiment_ids: ["1", "2"]}, status: 403}
  - {request: POST /api/2.0/mlflow/runs/search, as: "user:cho", body: {experiment_ids: ["2"]}, status: 200}
  - {request: "GET /api/2.0/mlflow/runs/get?run_id=a1", as: "user:cho", status: 403}
