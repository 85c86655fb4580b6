# yaml-language-server: $schema=../../config/sidecar.schema.json
# The relationships come straight from the tables in schema.sql. `make demo-database` runs it all.
version: 1

model:
  types: [user, project, doc, site]
  labels:
    admin: [user -> project]
    viewer: [user -> project]
    in: [doc -> project]
    owns: [user -> doc]

sources:
  - name: app
    # With a password, write ${APP_DATABASE_URL} here, or set PGPASSWORD.
    url: postgres://rppm_reader@127.0.0.1:5432/app
    publication: rppm
    tables:
      - table: memberships
        edges: ["user:{user_id} {role} project:{project_id}"]
        expires: valid_until
      - table: documents
        where: {deleted_at: null}
        edges: ["doc:{id} in project:{project_id}", "user:{author_id} owns doc:{id}"]

policy:
  principals:
    - {name: anyone, match: always}
    - {name: admin, match: admin ; (^in)?}
    - {name: viewer, match: viewer ; ^in}
    - {name: author, match: owns}
  rules:
    - {principal: anyone, object: "site:main", actions: [create], effect: allow}
    - {principal: admin, object: "project:*", actions: [write, manage], effect: allow}
    - {principal: admin, object: "doc:*", actions: [read, delete], effect: allow}
    - {principal: viewer, object: "doc:*", actions: [read], effect: allow}
    - {principal: author, object: "doc:*", actions: [read, delete], effect: allow}

# Any client can send this header. A real service verifies tokens instead.
subject:
  - header: {type: user, name: x-user}

# The service gets no query, and no body, in which it might find another project or document.
accept: {query: [], body: []}
routes:
  # Anyone may ask for this, so the service must refuse a project that exists, and not make the caller its admin.
  - {match: "POST /projects/{project}", object: "site:main", action: create}
  # This body is the document's text. The service must take nothing else from it.
  - {match: "POST /projects/{project}/documents", object: "project:{project}", action: write, accept: {body: any}}
  - {match: "PUT /projects/{project}/members/{user}/{role}", object: "project:{project}", action: manage, fresh: true}
  - {match: "DELETE /projects/{project}/members/{user}", object: "project:{project}", action: manage, fresh: true}
  # A grant always works at once. With fresh, so does taking it away.
  - {match: "GET /documents/{id}", where: {id: "[1-9][0-9]*"}, object: "doc:{id}", action: read, fresh: true}
  - {match: "DELETE /documents/{id}", where: {id: "[1-9][0-9]*"}, object: "doc:{id}", action: delete, fresh: true}

proxy: {listen: "127.0.0.1:8080", upstream: "http://127.0.0.1:3000"}
ext_authz: {listen: "127.0.0.1:9191"}
