name: A declined payment can be tried again, and one that may have been made cannot
config: ../sidecar.yaml
steps:
  - &pay {request: POST /docs.v1.Invoices/Pay, as: "user:dee", body: {invoice_id: 7}, backend: {grpc_status: FAILED_PRECONDITION}, status: 200}
  - {<<: *pay, backend: {body: {id: r1}}}
  - {<<: *pay, status: 403}
  - {<<: *pay, body: {invoice_id: 8}, backend: {grpc_status: DEADLINE_EXCEEDED}, unsettled: true}
  - {<<: *pay, body: {invoice_id: 8}, status: 403}
