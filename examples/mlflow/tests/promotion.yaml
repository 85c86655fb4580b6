name: A version is promoted only by someone who had no hand in it
config: ../sidecar.yaml
given:
  - user:ana owns experiment:1
  - user:ben edits experiment:1
  - experiment:1 for client:ourselves
  - logged:m-a1 inside experiment:1
  - user:ana owns model:churn
  - user:ben edits model:churn
  - user:cho edits model:churn
steps:
  - &upload {request: PUT /api/2.0/mlflow-artifacts/artifacts/1/models/m-a1/artifacts/weights, as: "user:ana", status: 200}
  - request: POST /api/2.0/mlflow/model-versions/create
    as: user:ben
    body: {name: churn, source: "models:/m-a1", model_id: m-a1}
    backend: {body: {model_version: {version: "1"}}}
    status: 200
  - {<<: *upload, status: 403}
  - &promote
    request: POST /api/2.0/mlflow/registered-models/alias
    as: user:ana
    body: {name: churn, version: "1", alias: champion}
    status: 403
  - {<<: *promote, as: "user:ben"}
  - {<<: *promote, as: "user:cho", status: 200}
