name: An agent has only its user's tools and documents
config: ../sidecar.yaml
given: [task:1 acts-for user:ben]   # in a real request, the token brings this
steps:
  - {request: POST /mcp, body: {method: initialize}, status: 401}
  - {request: POST /mcp, as: "task:1", body: {method: initialize}, status: 200, outcome: housekeeping}
  - request: POST /mcp
    as: task:1
    body: {method: tools/list}
    backend: {body: {result: {tools: [{name: read_doc}, {name: send_mail}]}}}
    status: 200
    sees: {result: {tools: [{name: read_doc}], cacheScope: private}}
  - {request: POST /mcp, as: "task:1", body: {method: tools/call, params: {name: read_doc, arguments: {id: minutes}}}, status: 200}
  - {request: POST /mcp, as: "task:1", body: {method: tools/call, params: {name: read_doc, arguments: {id: handbook}}}, status: 403}
  - {request: POST /mcp, as: "task:1", body: {method: resources/read, params: {uri: "docs://handbook"}}, status: 403}
  - {request: POST /mcp, as: "task:1", body: {method: prompts/get, params: {name: summarize}}, status: 403, outcome: no-route}
  - {request: GET /mcp, as: "task:1", status: 405}
