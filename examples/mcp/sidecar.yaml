# yaml-language-server: $schema=../../config/sidecar.schema.json
# Access control for an unchanged MCP server that holds documents and can send mail. docs/mcp.md explains it.
# Only the proxy may reach the server's port. Run the server without sessions, or have it tie each session to one caller:
# otherwise whoever learns a session's id can take the answers that are meant for its owner.
#
# An agent works on a task, for a user. It has that user's tools and documents, with two limits that last as long as the task:
# - Once it has read one client's document, it cannot read a rival's.
# - Once it has read a confidential document, it cannot send mail.
#
# Whatever has no route below is refused: other tools, prompts, completions, subscriptions, tasks and the list of resources.
# A new tool that writes where another task can read is a way to send. Add it to the rule for send_mail.
version: 1

model:
  types: [task, user, team, app, tool, doc, client, sector, level]
  labels:
    acts-for: [task -> user]
    member: [user -> team]
    uses: [user -> tool, team -> tool]
    owns: [user -> doc]
    views: [user -> doc, team -> doc]
    for: [doc -> client]
    in-sector: [client -> sector]
    classified: [doc -> level]

relationships: [relationships.csv]

policy:
  principals:
    - {name: anyone, match: always}
    - {name: tool-user, match: "acts-for ; member? ; uses"}
    - {name: owner, match: acts-for ; owns}
    - {name: viewer, match: "acts-for ; member? ; views"}
    - {name: knows-secrets, match: {path: allowed(read) ; classified, to: "level:confidential"}}
  rules:
    - {principal: anyone, object: "app:tools", actions: [list], effect: allow}
    - {principal: tool-user, object: "tool:*", actions: [call], effect: allow}
    - {principal: owner, object: "doc:*", actions: [read, delete], effect: allow}
    - {principal: viewer, object: "doc:*", actions: [read], effect: allow}
    - {principal: knows-secrets, object: "tool:send_mail", actions: [call], effect: deny}
  chinese_walls:
    - {name: clients, owner: for, class: in-sector, covers: [doc]}

# History belongs to the subject, so the subject is the task. The issuer must choose the claim `task`, and the agent must have no say.
# With `claim: sub` in its place, the limits last for good, and bind all of a user's agents together.
subject:
  - jwt:
      type: task
      claim: task
      issuer: https://login.example.com
      audience: https://mcp.example.com/mcp
      jwks_url: https://login.example.com/keys
      relationships: [{claim: sub, label: acts-for, type: user, required: true}]

resource_metadata: {resource: "https://mcp.example.com/mcp", scopes: [documents]}

# An argument that a route neither checks nor lists is refused.
accept: {query: [], body: []}

routes:
  - match: POST /mcp
    protocol: mcp
    select: {body.method: tools/list}
    object: app:tools
    action: list
    accept: {body: [params.cursor]}
    filter: {items: result.tools, object: "tool:{item.name}", action: call}

  - match: POST /mcp
    protocol: mcp
    select: {body.method: tools/call, body.params.name: read_doc}
    object: doc:{body.params.arguments.id}
    action: read
    also: [{object: "tool:read_doc", action: call}]

  # The server offers the same documents as resources. With the same action, they leave the same history.
  - match: POST /mcp
    protocol: mcp
    select: {body.method: resources/read}
    where: {body.params.uri: "docs://(?P<doc>[a-z0-9-]+)"}
    object: doc:{doc}
    action: read

  # A filter records no read. So this tool must match and return nothing but ids, or it is a way around both limits.
  - match: POST /mcp
    protocol: mcp
    select: {body.method: tools/call, body.params.name: list_docs}
    object: tool:list_docs
    action: call
    accept: {body: [params.arguments.prefix]}
    filter: {items: result.structuredContent.documents, object: "doc:{item.id}", action: read}
    ignore: [filter-behind-wall]

  # Not `forget`: that would remove `classified` and `for` too, and so free every task that has read the document.
  - match: POST /mcp
    protocol: mcp
    select: {body.method: tools/call, body.params.name: delete_doc}
    object: doc:{body.params.arguments.id}
    action: delete
    also: [{object: "tool:delete_doc", action: call}]
    on_success: {remove: ["* owns {object}", "* views {object}"]}

  - match: POST /mcp
    protocol: mcp
    select: {body.method: tools/call, body.params.name: send_mail}
    object: tool:send_mail
    action: call
    accept: {body: [params.arguments.to, params.arguments.text]}

# For envoy.yaml. To do without Envoy, use the second line instead.
ext_authz: {listen: "127.0.0.1:9191"}
# proxy: {listen: ":8080", upstream: "http://127.0.0.1:3000"}
diagnostics: {listen: "127.0.0.1:8282"}
