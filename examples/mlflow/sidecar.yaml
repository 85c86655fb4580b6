# yaml-language-server: $schema=../../config/sidecar.schema.json
# Access control for an unchanged MLflow 3.18 server and its Python client, which takes its token from MLFLOW_TRACKING_TOKEN.
#
#   mlflow server --port 3000 --backend-store-uri sqlite:///mlflow.db --artifacts-destination ./artifacts --allowed-hosts YOUR.HOST
#
# Only the proxy may reach that port. MLflow must serve the artifacts itself, as it does by default, and have workspaces off.
#
# Whoever creates an experiment or a registered model owns it, and can share it. Runs, logged models and files follow their experiment.
# Nobody may promote a model version that they registered, or whose files they uploaded. Whoever has opened an experiment
# for one client may not open one for a rival. What MLflow held before has no owner until you write its relationships.
# Give each older experiment a client too, if only `for client:ourselves`, since the wall refuses one that has none.
#
# Shut, because a route cannot tell which objects they reach:
# - The web UI, with /ajax-api and /graphql. So are traces, prompts, the gateway, and all else that has no route below.
# - An experiment's own artifact_location, and a version whose source is not a logged model. Either can point at another's files.
# - Renaming a registered model, whose name is its id; filtering registered models; and searching the versions of several at once.
#
# Left open by MLflow's API:
# - Names are shared, so anyone can learn that one is taken. Paging can also tell how many others there are, and how their names sort.
# - Someone who may read more than 1,000 experiments cannot search them, unless you raise `max` under `narrow`.
# - Pages of registered models can be short. The registry, and the names and tags in the list of experiments, are not behind the wall.
# - An experiment is behind the wall only once it is assigned to a client, so assign it before work starts.
# - `models:/NAME/latest` is the newest version, promoted or not, so deploy by alias. An upload that is under way when a version
#   is registered still finishes. And MLflow can make a version and yet answer 500: that one cannot be promoted, and its files can change.
# - MLflow itself must go on refusing `..` in the query key `path`, and `%252e%252e` in a file's URL.
version: 1

model:
  types: [user, group, app, client, sector, experiment, run, logged, model, version]
  labels:
    member: [user -> group]
    owns: [user -> experiment, user -> model]
    edits: [user -> experiment, group -> experiment, user -> model, group -> model]
    views: [user -> experiment, group -> experiment, user -> model, group -> model]
    inside: [run -> experiment, logged -> experiment, version -> model]
    registered: [user -> version]
    source-of: [logged -> version]
    for: [experiment -> client]
    in-sector: [client -> sector]

relationships: [relationships.csv]

policy:
  principals:
    - {name: anyone, match: always}
    - {name: owner, match: owns ; ^inside?}
    - {name: editor, match: "member? ; edits ; ^inside?"}
    - {name: viewer, match: "member? ; views ; ^inside?"}
    - {name: compliance, match: {path: member, to: "group:compliance"}}
    - {name: author, match: registered | allowed(upload) ; source-of}
    - {name: frozen, match: {from: object, path: source-of, to: any}}
  rules:
    - {principal: anyone, object: "app:mlflow", actions: [create, list], effect: allow}
    - {principal: owner, object: "*", actions: [read, write, upload, promote, manage], effect: allow}
    - {principal: editor, object: "*", actions: [read, write, upload, promote], effect: allow}
    - {principal: viewer, object: "*", actions: [read], effect: allow}
    - {principal: compliance, object: "experiment:*", actions: [assign], effect: allow}
    - {principal: author, object: "version:*", actions: [promote], effect: deny}
    # The files that were reviewed are the files that are deployed.
    - {principal: frozen, object: "logged:*", actions: [upload], effect: deny}
  chinese_walls:
    - {name: clients, owner: "inside? ; for", class: in-sector, covers: [experiment, run, logged]}

subject:
  - jwt:
      type: user
      issuer: https://login.example.com
      audience: mlflow
      jwks_url: https://login.example.com/keys
      relationships: [{claim: groups, label: member, type: group}]

# A key that a route neither checks nor lists is refused. MLflow would also read `runId` for `run_id`.
accept: {query: [], body: []}

# The client tells errors apart by error_code.
denials:
  bodies:
    400: {error_code: INVALID_PARAMETER_VALUE, message: "{detail}"}
    403: {error_code: PERMISSION_DENIED, message: "Refused by decision {decision_id}"}
    404: {error_code: RESOURCE_DOES_NOT_EXIST, message: "Not found by decision {decision_id}"}

routes:
  - {match: GET /api/3.0/mlflow/server-info, object: "app:mlflow", action: list}

  # Experiments. MLflow reads the id 07 as 7, but `experiment:07` has no relationships, and so is refused.
  - match: POST /api/2.0/mlflow/experiments/create
    object: app:mlflow
    action: create
    accept: {body: [name, tags]}
    on_success:
      status: 200
      # After `mlflow gc`, SQLite can give an id out again.
      forget: ["experiment:{response.body.experiment_id}"]
      add:
        - "{subject} owns experiment:{response.body.experiment_id}"
        # This client has no rivals.
        - experiment:{response.body.experiment_id} for client:ourselves
  - match: GET /api/2.0/mlflow/experiments/get-by-name
    object: app:mlflow
    action: list
    accept: {query: [experiment_name]}
    hide: true
    check_answer: {object: "experiment:{response.body.experiment.experiment_id}", action: read}
  - match: POST /api/2.0/mlflow/experiments/search
    object: app:mlflow
    action: list
    accept: {body: [filter, view_type, order_by, max_results, page_token]}
    narrow:
      type: experiment
      action: read
      into: body.filter
      as: experiment_id IN ('{ids}')
      separator: "','"
      # MLflow's filters have no OR, so the client's own can only narrow the search further.
      join: " AND "
      empty: {}
    filter: {items: experiments, missing: empty, object: "experiment:{item.experiment_id}", action: read}
    # The list has only names and tags. Searching runs, below, does raise the wall.
    ignore: [filter-behind-wall, narrow-behind-wall]
  - {match: GET /api/2.0/mlflow/experiments/get, object: "experiment:{query.experiment_id}", action: read}
  - match: [POST /api/2.0/mlflow/experiments/set-experiment-tag, POST /api/2.0/mlflow/experiments/delete-experiment-tag]
    object: experiment:{body.experiment_id}
    action: write
    accept: {body: [key, value]}
  - match:
      - POST /api/2.0/mlflow/experiments/update
      - POST /api/2.0/mlflow/experiments/delete
      - POST /api/2.0/mlflow/experiments/restore
    object: experiment:{body.experiment_id}
    action: manage
    accept: {body: [new_name]}

  # Runs. The client sends some ids twice, as run_id and as run_uuid.
  - match: POST /api/2.0/mlflow/runs/create
    object: experiment:{body.experiment_id}
    action: write
    accept: {body: [run_name, user_id, start_time, tags]}
    on_success: {status: 200, add: ["run:{response.body.run.info.run_id} inside {object}"]}
  - match: [POST /api/2.0/mlflow/runs/search, POST /api/2.0/mlflow/logged-models/search]
    each: body.experiment_ids
    object: experiment:{item}
    action: read
    accept: {body: [filter, datasets, run_view_type, order_by, max_results, page_token]}
  - match:
      - GET /api/2.0/mlflow/runs/get
      - GET /api/2.0/mlflow/metrics/get-history
      - GET /api/2.0/mlflow/artifacts/list
      - GET /get-artifact
    object: run:{query.run_id}
    action: read
    aliases: {query.run_id: [query.run_uuid]}
    accept: {query: [metric_key, path, max_results, page_token]}
  - match:
      - POST /api/2.0/mlflow/runs/update
      - POST /api/2.0/mlflow/runs/delete
      - POST /api/2.0/mlflow/runs/restore
      - POST /api/2.0/mlflow/runs/set-tag
      - POST /api/2.0/mlflow/runs/delete-tag
      - POST /api/2.0/mlflow/runs/log-parameter
      - POST /api/2.0/mlflow/runs/log-metric
    object: run:{body.run_id}
    action: write
    aliases: {body.run_id: [body.run_uuid]}
    also: [{if_given: body.model_id, object: "logged:{body.model_id}", action: write}]
    accept: {body: [status, end_time, run_name, key, value, timestamp, step, dataset_name, dataset_digest]}
  - match: POST /api/2.0/mlflow/runs/log-batch
    object: run:{body.run_id}
    action: write
    also:
      - {each: body.metrics, if_given: item.model_id, object: "logged:{item.model_id}", action: write}
      - {each: body.metrics, if_given: item.run_id, object: "run:{item.run_id}", action: write}
    accept:
      body: [params, tags, metrics.key, metrics.value, metrics.timestamp, metrics.step, metrics.dataset_name, metrics.dataset_digest]
    max_body: 8MiB
  - match: [POST /api/2.0/mlflow/runs/log-inputs, POST /api/2.0/mlflow/runs/outputs]
    object: run:{body.run_id}
    action: write
    also: [{each: body.models, if_given: item.model_id, object: "logged:{item.model_id}", action: read}]
    accept: {body: [datasets, models.step]}

  # Logged models
  - match: POST /api/2.0/mlflow/logged-models
    object: experiment:{body.experiment_id}
    action: write
    also: [{if_given: body.source_run_id, object: "run:{body.source_run_id}", action: write}]
    accept: {body: [name, model_type, params, tags]}
    on_success: {status: 200, add: ["logged:{response.body.model.info.model_id} inside {object}"]}
  - {match: "GET /api/2.0/mlflow/logged-models/{id}", object: "logged:{id}", action: read, aliases: {id: [query.model_id]}}
  - match:
      - PATCH /api/2.0/mlflow/logged-models/{id}
      - DELETE /api/2.0/mlflow/logged-models/{id}
      - POST /api/2.0/mlflow/logged-models/{id}/params
      - PATCH /api/2.0/mlflow/logged-models/{id}/tags
      - DELETE /api/2.0/mlflow/logged-models/{id}/tags/{tag}
    object: logged:{id}
    action: write
    aliases: {id: [body.model_id]}
    accept: {body: [status, params, tags]}

  # Files lie in EXPERIMENT/RUN/ or EXPERIMENT/models/LOGGED/. An upload's body is open, so it streams, whatever its length.
  # With a bucket as the store, the client sends and fetches large files by signed URLs, which it gets from mpu and presigned.
  - match: GET /api/2.0/mlflow-artifacts/artifacts
    where: {query.path: "(?P<experiment>[0-9]+)/.*"}
    object: experiment:{experiment}
    action: read
  - match:
      - GET /api/2.0/mlflow-artifacts/artifacts/{experiment}/{file...}
      - GET /api/2.0/mlflow-artifacts/presigned/{experiment}/{file...}
    object: experiment:{experiment}
    action: read
  - match:
      - PUT /api/2.0/mlflow-artifacts/artifacts/{experiment}/{run}/{file...}
      - DELETE /api/2.0/mlflow-artifacts/artifacts/{experiment}/{run}/{file...}
      - POST /api/2.0/mlflow-artifacts/mpu/{step}/{experiment}/{run}/{file...}
    object: run:{run}
    action: write
    require: [{from: object, path: inside, to: "experiment:{experiment}"}]
    accept: {body: any}
  - match:
      - PUT /api/2.0/mlflow-artifacts/artifacts/{experiment}/models/{id}/{file...}
      - POST /api/2.0/mlflow-artifacts/mpu/{step}/{experiment}/models/{id}/{file...}
    object: logged:{id}
    action: upload
    require: [{from: object, path: inside, to: "experiment:{experiment}"}]
    accept: {body: any}

  # The registry. To fetch a version's files, one must also be able to read their experiment.
  - match: POST /api/2.0/mlflow/registered-models/create
    object: app:mlflow
    action: create
    accept: {body: [name, description, tags]}
    on_success:
      status: 200
      # The name may be that of a deleted model.
      forget: ["model:{response.body.registered_model.name}"]
      add: ["{subject} owns model:{response.body.registered_model.name}"]
  - match: GET /api/2.0/mlflow/registered-models/search
    # The client always sends this filter. With any other, the page token would tell whether a hidden model matches.
    where: {query.filter: "tag[.]`mlflow[.]prompt[.]is_prompt` != 'true'"}
    object: app:mlflow
    action: list
    accept: {query: [max_results, page_token]}
    filter: {items: registered_models, missing: empty, object: "model:{item.name}", action: read}
  - match: GET /api/2.0/mlflow/model-versions/search
    where: {query.filter: "name ?= ?'(?P<model>[\\w .-]+)'( AND tag[.]`mlflow[.]prompt[.]is_prompt` != 'true')?"}
    object: model:{model}
    action: read
    accept: {query: [order_by, max_results, page_token]}
  - match:
      - GET /api/2.0/mlflow/registered-models/get
      - GET /api/2.0/mlflow/registered-models/alias
      - GET /api/2.0/mlflow/model-versions/get
      - GET /api/2.0/mlflow/model-versions/get-download-uri
    object: model:{query.name}
    action: read
    accept: {query: [alias, version]}
  - {match: POST /api/2.0/mlflow/registered-models/get-latest-versions, object: "model:{body.name}", action: read, accept: {body: [stages]}}
  - match:
      - PATCH /api/2.0/mlflow/registered-models/update
      - POST /api/2.0/mlflow/registered-models/set-tag
      - DELETE /api/2.0/mlflow/registered-models/delete-tag
      - DELETE /api/2.0/mlflow/registered-models/alias
      - PATCH /api/2.0/mlflow/model-versions/update
      - POST /api/2.0/mlflow/model-versions/set-tag
      - DELETE /api/2.0/mlflow/model-versions/delete-tag
    object: model:{body.name}
    action: write
    accept: {body: [version, alias, description, key, value]}
  - match: [DELETE /api/2.0/mlflow/registered-models/delete, DELETE /api/2.0/mlflow/model-versions/delete]
    object: model:{body.name}
    action: manage
    accept: {body: [version]}
  - match: POST /api/2.0/mlflow/model-versions/create
    where: {body.source: "models:/(?P<source>m-[0-9a-f]+)"}
    object: model:{body.name}
    action: write
    also:
      - {object: "logged:{source}", action: write}
      - {object: "logged:{body.model_id}", action: write}
      - {if_given: body.run_id, object: "run:{body.run_id}", action: read}
    accept: {body: [description, run_link, tags]}
    on_success:
      status: 200
      forget: ["version:{body.name}/{response.body.model_version.version}"]
      add:
        - version:{body.name}/{response.body.model_version.version} inside {object}
        - "{subject} registered version:{body.name}/{response.body.model_version.version}"
        - logged:{source} source-of version:{body.name}/{response.body.model_version.version}
  - match: [POST /api/2.0/mlflow/registered-models/alias, POST /api/2.0/mlflow/model-versions/transition-stage]
    object: version:{body.name}/{body.version}
    action: promote
    accept: {body: [alias, stage, archive_existing_versions]}

  # MLflow has no routes for these, so the sidecar answers them: PUT /sharing/experiments/7/views?group=science
  - &share
    match: PUT /sharing/experiments/{id}/{role}
    where: {role: views|edits}
    object: experiment:{id}
    action: manage
    answer: 204
    on_success:
      add: &grants
        - {if_given: query.user, edge: "user:{query.user} {role} {object}"}
        - {if_given: query.group, edge: "group:{query.group} {role} {object}"}
  - {<<: *share, match: "DELETE /sharing/experiments/{id}/{role}", on_success: {remove: *grants}}
  - {<<: *share, match: "PUT /sharing/models/{id}/{role}", object: "model:{id}"}
  - {<<: *share, match: "DELETE /sharing/models/{id}/{role}", object: "model:{id}", on_success: {remove: *grants}}
  - match: PUT /clients/{client}/experiments/{id}
    # Those in relationships.csv. A misspelt client would have no rivals.
    where: {client: acme|globex}
    object: experiment:{id}
    action: assign
    answer: 204
    on_success: {add: ["{object} for client:{client}"]}

# For envoy.yaml. To do without Envoy, use the second line instead.
ext_authz: {listen: "127.0.0.1:9191"}
# proxy: {listen: ":8080", upstream: "http://127.0.0.1:3000"}
diagnostics: {listen: "127.0.0.1:8282"}
