version: 1
model:
  types: [user, app, doc, project, file, company, sector]
  conditions:
    on-site: {params: {site: string}, cel: site == "here"}
  labels:
    owns: [user -> doc]
    member: [user -> project, user -> project with on-site]
    knows: [user -> user, "user:* -> user"]
    in: [doc -> project]
    belongs-to: [file -> company]
    in-sector: [company -> sector]
relationships: [relationships.csv]
policy:
  principals:
    - {name: anyone, match: always}
    - {name: owner, match: owns}
    - {name: member, match: member ; ^in?}
    - {name: has-read, match: succeeded(read)}
    - {name: colleague, match: ^knows}
  rules:
    - {principal: colleague, object: "user:*", actions: [greet], effect: allow}
    - {principal: anyone, object: "app:docs", actions: [create, list], effect: allow}
    - {principal: owner, object: "doc:*", actions: [read], effect: allow}
    - {principal: member, object: "*", actions: [read], effect: allow}
    - {principal: has-read, object: "doc:*", actions: [quote], effect: allow}
    - {principal: anyone, object: "file:*", actions: [read], effect: allow}
  chinese_walls:
    - {name: clients, owner: belongs-to, class: in-sector, covers: [file]}
subject:
  - header: {type: user, name: x-user}
  - anonymous: {subject: "user:guest"}
denials:
  headers: {access-control-allow-origin: "*", x-level: top}
  bodies:
    400: {error_code: INVALID, message: "{detail}"}
    404: {error_code: RESOURCE_DOES_NOT_EXIST, request: "{decision_id}"}
routes:
  - match: GET /by-name
    object: app:docs
    action: list
    hide: true
    check_answer: {object: "doc:{response.body.doc.id}", action: read}
  - {match: GET /file-by-name, object: "app:docs", action: list, check_answer: {object: "file:{response.body.id}", action: read}}
  - match: GET /download
    object: app:docs
    action: list
    where: {response.header.content-location: "/docs/(?P<id>[^/]+)"}
    check_answer: {object: "doc:{id}", action: read}
  - {match: GET /by-link, object: "app:docs", action: list, where: {response.body.self: "/docs/(?P<id>.+)"}, check_answer: {object: "doc:{id}", action: read}}
  - {match: GET /closed, object: "app:closed", action: list, hide: true, check_answer: {object: "doc:{response.body.id}", action: read}}
  - match: GET /own/{id}
    object: doc:{id}
    action: read
    denials: {headers: {X-Level: route}, bodies: {403: [refused, 403], 502: {down: true}}}
  - match: GET /runs
    object: app:docs
    action: list
    filter: {items: data.doc_list, object: "doc:{item.id}", action: read, missing: empty, drop: [body.token]}
  - &narrowed
    match: GET /docs
    object: app:docs
    action: list
    accept: {query: [page, "Project[]"]}
    narrow: {type: project, action: read, into: query.project, max: 3}
    filter: {items: ".", object: "doc:{item.id}", action: read}
  - {<<: *narrowed, match: GET /rest, narrow: {type: project, action: read, into: query.project, as: "in.({ids})", empty: {none: true}}}
  - {<<: *narrowed, match: GET /many, narrow: {type: project, action: read, into: query.project}}
  - {<<: *narrowed, match: POST /long, max_body: 4MiB, narrow: {type: project, action: read, into: body.ids}}
  - {<<: *narrowed, match: GET /files, narrow: {type: file, action: read, into: query.id}}
  - {<<: *narrowed, match: GET /people, narrow: {type: user, action: greet, into: query.id, max: 2}}
  - {<<: *narrowed, match: POST /chosen, where: {body.q: ".*"}}
  - <<: *narrowed
    match: POST /search
    narrow: {type: project, action: read, into: body.where.project_ids}
    filter: {items: data.hits, object: "doc:{item.id}", action: read}
  - <<: *narrowed
    match: POST /sql
    narrow: {type: project, action: read, into: body.filter, as: "project IN ('{ids}')", separator: "','", join: " AND "}
  - {match: POST /rpc, select: {body.method: export}, object: "app:docs", action: list}
  - {match: POST /rpc, select: {body.method: list}, object: "app:docs", action: list, filter: {items: ".", object: "doc:{item.id}", action: read}}
  - {match: POST /rpc, select: {body.method: find}, object: "app:docs", action: list, check_answer: {object: "doc:{response.body.doc.id}", action: read}}
  - {match: POST /rpc, select: {body.method: touch}, object: "app:docs", action: create, on_success: {}}
  - {match: POST /rpc, select: {body.method: make}, object: "app:docs", action: create, on_success: {status: 201, add: ["{subject} owns doc:{response.body.id}"]}}
  - <<: *narrowed
    match: POST /rpc
    select: {body.method: search}
    accept: {query: [], body: []}
    narrow: {type: project, action: read, into: body.params.ids}
    denials: {bodies: {400: {error: "{detail}"}}}
  - match: POST /graphql
    object: app:docs
    action: create
    withdraw_on: [400]
    on_success: {absent: [response.body.errors], add: ["{subject} owns doc:{response.body.data.id}"]}
ext_authz: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
diagnostics: {listen: "127.0.0.1:0"}
decision_timeout: 30s
