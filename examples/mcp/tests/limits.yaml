name: What a task has read limits that task, even once the document is deleted
config: ../sidecar.yaml
given:
  - task:1 acts-for user:ana
  - task:2 acts-for user:ana
  - user:ana owns doc:memo
  - doc:memo for client:ourselves
  - doc:memo classified level:confidential
steps:
  - {request: POST /mcp, as: "task:1", body: {method: tools/call, params: {name: read_doc, arguments: {id: acme-plan}}}, status: 200}
  - {request: POST /mcp, as: "task:1", body: {method: resources/read, params: {uri: "docs://globex-plan"}}, status: 403}
  - {request: POST /mcp, as: "task:1", body: &send {method: tools/call, params: {name: send_mail}}, status: 200}
  - {request: POST /mcp, as: "task:1", body: {method: resources/read, params: {uri: "docs://memo"}}, status: 200}
  - {request: POST /mcp, as: "task:1", body: *send, status: 403}
  - request: POST /mcp
    as: task:1
    body: {method: tools/call, params: {name: delete_doc, arguments: {id: memo}}}
    backend: {body: {result: {content: []}}}
    status: 200
  - {request: POST /mcp, as: "task:1", body: *send, status: 403}

  # Ana's next task starts afresh.
  - {request: POST /mcp, as: "task:2", body: *send, status: 200}
  - {request: POST /mcp, as: "task:2", body: {method: resources/read, params: {uri: "docs://globex-plan"}}, status: 200}
