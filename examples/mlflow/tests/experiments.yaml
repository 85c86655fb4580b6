name: An experiment is created, shared and searched
config: ../sidecar.yaml
steps:
  - request: POST /api/2.0/mlflow/experiments/create
    as: user:ana
    body: {name: churn}
    backend: {body: {experiment_id: "1"}}
    status: 200
  - request: POST /api/2.0/mlflow/runs/create
    as: user:ana
    body: {experiment_id: "1"}
    backend: {body: {run: {info: {run_id: a1}}}}
    status: 200
  - allow: user:ana write run:a1
  - request: GET /api/2.0/mlflow/experiments/get-by-name?experiment_name=churn
    as: user:ben
    backend: {body: {experiment: {experiment_id: "1"}}}
    status: 404

  - {request: "PUT /sharing/experiments/1/views?group=science", as: "user:ana", status: 204}
  - &download
    request: GET /api/2.0/mlflow-artifacts/artifacts/1/a1/artifacts/plot.png
    as: user:ben
    status: 403
  - {<<: *download, relationships: [user:ben member group:science], status: 200}

  - request: POST /api/2.0/mlflow/experiments/search
    as: user:ana
    body: {filter: "name LIKE 'c%'"}
    sends: {body: {filter: "experiment_id IN ('1') AND name LIKE 'c%'"}}
    backend: {body: {}}
    status: 200
  - {request: POST /api/2.0/mlflow/runs/search, as: "user:ana", body: {experiment_ids: ["1", "2"]}, status: 403}

  # Each of these has a second id, which MLflow would act on.
  - {request: "GET /get-artifact?run_uuid=a1&run_id=b2&path=plot.png", as: "user:ana", status: 400}
  - {request: POST /api/2.0/mlflow/runs/log-metric, as: "user:ana", body: {run_id: a1, model_id: m-b2}, status: 403}
  - {request: POST /api/2.0/mlflow/runs/log-metric, as: "user:ana", body: {run_id: a1, modelId: m-b2}, status: 400}
