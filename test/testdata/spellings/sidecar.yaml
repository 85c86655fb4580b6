# Closed routes, one for each way to name an object. Everything is permitted, so a request is refused only for its spelling.
version: 1
model: {types: [user, doc]}
policy:
  principals: [{name: anyone, match: always}]
  rules: [{principal: anyone, object: "*", actions: "*", effect: allow}]
subject: [{header: {type: user, name: x-user}}]

accept: {query: [note], body: [note]}

routes:
  - match: /body
    # JavaScript would round a longer number.
    where: {body.run_id: &id "[1-9][0-9]{0,14}"}
    object: doc:{body.run_id}
    action: get
  - match: /query
    where: {query.run_id: *id}
    object: doc:{query.run_id}
    action: get
    aliases: {query.run_id: [query.run_uuid]}
  - match: /path/{run_id}
    object: doc:{run_id}
    action: get
    aliases: {run_id: [body.run_id, query.run_id]}
  - match: /form
    where: {form.run_id: *id, form.model_id: *id}
    object: doc:{form.run_id}
    action: get
    also: [{if_given: form.model_id, object: "doc:{form.model_id}", action: get}]
  - match: /optional
    where: {query.run_id: *id, body.model_id: *id, item.model_id: *id}
    object: doc:{query.run_id}
    action: get
    also:
      - {if_given: body.model_id, object: "doc:{body.model_id}", action: get}
      - {each: body.metrics, if_given: item.model_id, object: "doc:{item.model_id}", action: get}
    accept: {body: [metrics.note]}
  - {match: /each-body, each: body.ids, where: {item: *id}, object: "doc:{item}", action: get}
  - {match: /each-query, each: query.ids, where: {item: *id}, object: "doc:{item}", action: get}
  - {match: /each-form, each: form.ids, where: {item: *id}, object: "doc:{item}", action: get}
  - {match: /rpc, select: {body.task: get}, where: {body.params.run_id: *id}, object: "doc:{body.params.run_id}", action: get}
  - {match: /rpc, select: {body.task: remove}, where: {body.run_id: *id}, object: "doc:{body.run_id}", action: remove}
  - {match: /action, select: {query.task: get}, where: {query.run_id: *id}, object: "doc:{query.run_id}", action: get}
  - {match: /action, select: {query.task: remove}, where: {query.run_id: *id}, object: "doc:{query.run_id}", action: remove}
