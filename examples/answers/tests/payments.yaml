name: A refused payment can be tried again, and one that succeeded cannot
config: ../sidecar.yaml
steps:
  - {request: POST /invoices/7/submissions, as: "user:ben", backend: {status: 422}, status: 422}
  - deny: user:cho approve invoice:7
  - {request: POST /invoices/7/submissions, as: "user:ben", backend: {status: 201}, status: 201}
  - {request: POST /invoices/7/approvals, as: "user:cho", backend: {status: 201}, status: 201}
  - {request: POST /invoices/7/payments, as: "user:dee", backend: {status: 422}, status: 422}
  - {request: POST /invoices/7/payments, as: "user:dee", backend: {status: 201}, status: 201}
  - {request: POST /invoices/7/payments, as: "user:dee", status: 403}
