version: 1
model:
  types: [user, org, folder, doc, sector, net]
  labels:
    edits: [user -> doc, user -> folder]
    inside: [doc -> folder, folder -> org]
    in-sector: [org -> sector]
    works-from: [user -> net]
relationships: [relationships.csv]
policy:
  principals:
    - {name: editor, match: edits}
  rules:
    - {principal: editor, object: "doc:*", actions: [read, edit, publish], effect: allow}
    - {principal: editor, object: "folder:*", actions: [create], effect: allow}
  separation_of_duty:
    - {name: four-eyes, object: "doc:*", actions: [edit, publish]}
  chinese_walls:
    - {name: clients, owner: inside ; inside, class: in-sector}
subject:
  - jwt: {type: user, issuer: "https://login.example.com", audience: files, jwks_file: keys.json}
  - header: {type: user, name: x-user}
routes:
  - match: GET /orgs/{org}/docs/{id}.json
    object: doc:{id}
    action: read
    require: [{from: "doc:{id}", path: inside+, to: "org:{org}"}]
    hide: true
  - {match: "POST /docs/{id}/move", object: "doc:{id}", action: edit, also: [{object: "folder:{body.to}", action: create}]}
  - {match: "POST /docs/{id}/rush", object: "doc:{id}", action: edit, also: [{object: "doc:{id}", action: publish}, {object: "doc:{id}", action: read}]}
  - {match: "POST /docs/{id}:publish", object: "doc:{id}", action: publish}
  - {match: "GET /compare/{a}/{b}", object: "doc:{a}", action: read, also: {object: "doc:{b}", action: read}}
  - {match: "POST /open", object: "doc:{form.doc_id}", action: read}
  - {match: "GET /home", object: "doc:{claim.home}", action: read}
  - {match: "GET /office/{id}", object: "doc:{id}", action: read, require: {path: works-from, to: "net:{client.address}"}}
denials:
  login_url: https://login.example.com/start?back={target}
  headers: {Access-Control-Allow-Origin: "https://app.example.com"}
ext_authz: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
diagnostics: {listen: "127.0.0.1:0"}
decision_timeout: 30s
