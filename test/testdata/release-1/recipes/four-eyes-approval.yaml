name: The submitter's manager approves, and a third person pays, once
model:
  types: [user, invoice]
  labels: {manages: [user -> user]}
policy:
  principals:
    - {name: anyone, match: always}
    - {name: approver, match: manages+ ; allowed(submit)}
    - name: payer
      match: {from: object, path: ^allowed(approve), to: any}
      unless: {from: object, path: ^allowed(pay), to: any}
  rules:
    - {principal: anyone, object: "invoice:*", actions: [submit], effect: allow}
    - {principal: approver, object: "invoice:*", actions: [approve], effect: allow}
    - {principal: payer, object: "invoice:*", actions: [pay], effect: allow}
  separation_of_duty:
    - {name: payments, object: "invoice:*", actions: [submit, approve, pay]}
given: [user:ben manages user:ana]
steps:
  - allow: user:ana submit invoice:7
  - deny: user:cho pay invoice:7
  - allow: user:ben approve invoice:7
  - deny: user:ana pay invoice:7
  - allow: user:cho pay invoice:7
  - deny: user:dee pay invoice:7
