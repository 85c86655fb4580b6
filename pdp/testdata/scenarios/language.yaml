name: Wildcards, bans, expiry and conditions, as the clock moves
model:
  types: [user, bot, team, folder]
  conditions:
    in-office: {params: {network: string, address: ipaddress}, cel: address.in_cidr(network)}
    by-day: {params: {at: timestamp}, cel: at.getHours() < 18}
  labels:
    member: [user -> team]
    views: [user -> folder, team -> folder, "user:* -> folder", user -> folder with in-office, user -> folder with by-day]
    banned: [user -> folder]
    inside: [folder -> folder]
policy:
  paths:
    reader: (member? ; views | reader ; ^inside) - banned
  principals:
    - {name: reader, match: reader}
  rules:
    - {principal: reader, object: "folder:*", actions: [read], effect: allow}
routes:
  - {match: "GET /{id}", object: "folder:{id}", action: read, context: {address: "{client.address}", at: "{request.time}"}}
now: 2030-03-01
given:
  - folder:plans inside folder:top
  - user:* views folder:faq
  - team:on-call views folder:top
  - {from: "user:kim", label: views, to: "folder:top", expires: 2030-03-08}
  - {from: "user:kim", label: banned, to: "folder:plans", expires: 2030-03-02}
  - {from: "user:lee", label: views, to: "folder:top", condition: in-office, params: {network: 10.0.0.0/8}}
  - {from: "user:max", label: views, to: "folder:top", condition: by-day}
steps:
  - allow: user:new read folder:faq
  - deny: bot:new read folder:faq
  - deny: user:kim read folder:plans
  - now: 2030-03-02
  - allow: user:kim read folder:plans
  - add: [user:kim views folder:top]
  - now: 2030-03-07T23:59:59Z
  - allow: user:kim read folder:plans
  - now: 2030-03-08
  - deny: user:kim read folder:plans
  - {allow: user:kim read folder:plans, relationships: [user:kim member team:on-call]}
  - {allow: user:lee read folder:plans, context: {address: 10.1.2.3}}
  - {deny: user:lee read folder:plans, context: {address: 192.0.2.1, network: 0.0.0.0/0}}
  - {deny: user:lee read folder:plans, outcome: indeterminate}
  - {request: GET /plans, as: "user:lee", client_address: 10.1.2.3, status: 200}
  - {request: GET /plans, as: "user:lee", client_address: 192.0.2.1, status: 403}
  - {request: GET /plans, as: "user:lee", status: 503}
  - {request: GET /faq, as: "user:lee", status: 200}
  - {request: GET /plans, as: "user:max", status: 200}
  - now: 2030-03-08 18:00
  - {request: GET /plans, as: "user:max", status: 403}
  - add: [{from: "user:lee", label: views, to: "folder:top", condition: null}]
  - allow: user:lee read folder:plans
