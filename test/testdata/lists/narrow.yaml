name: Narrowing
config: sidecar.yaml
steps:
  - {request: "GET /docs?page=2", as: "user:ana", sends: {target: "/docs?project=1&project=2&page=2"}, status: 200}
  - {request: "GET /docs?page=a+%41&project=3&%70roject=2&project=2&project=9", as: "user:ana", sends: {target: "/docs?project=2&page=a+%41"}, status: 200}
  - {request: "GET /docs?project=3", as: "user:ana", backend: {body: [{id: a}]}, status: 200, sees: []}
  - {request: "GET /docs?project=", as: "user:ana", status: 400}
  - {request: "GET /docs?project=*", as: "user:ana", status: 400}
  - {request: "GET /docs?project=%zz", as: "user:ana", status: 400}
  - {request: "GET /docs?Project[]=3", as: "user:ana", status: 400}
  - {request: "GET /docs?page=1;project=3", as: "user:ana", status: 400}
  - {request: "GET /docs?page=1#", as: "user:ana", status: 400}
  - {request: "GET /docs?project_ne=1", as: "user:ana", status: 400}

  # Too many ids, or one that cannot be decided, never make a short list.
  - add: ["user:ana member project:4"]
  - {request: GET /docs, as: "user:ana", sends: {target: "/docs?project=1&project=2&project=4"}, status: 200}
  - add: ["user:ana member project:5"]
  - {request: GET /docs, as: "user:ana", status: 422}
  - {request: "GET /docs?project=5", as: "user:ana", sends: {target: "/docs?project=5"}, status: 200}
  - {request: "GET /docs?project=6&project=7&project=8&project=9", as: "user:ana", status: 422}
  - remove: ["user:ana member project:4", "user:ana member project:5"]
  - add: ["user:hal member project:1", {from: "user:hal", label: member, to: "project:2", condition: on-site}]
  - {request: GET /docs, as: "user:hal", status: 503}
  - {request: "GET /docs?project=1&project=2", as: "user:hal", status: 503}
  - {request: "GET /docs?project=1", as: "user:hal", status: 200}

  # A token's relationships count.
  - {request: GET /docs, as: "user:new", relationships: ["user:new member project:7"], sends: {target: "/docs?project=7"}, status: 200}

  # The wildcard is no id, and takes no id's place.
  - add: ["user:* knows user:ana"]
  - {request: GET /people, as: "user:ana", status: 422}

  # It raises no wall, and heeds one.
  - {request: GET /files, as: "user:wes", sends: {target: "/files?id=0&id=1"}, status: 200}
  - {request: "GET /files?id=1", as: "user:wes", sends: {target: "/files?id=1"}, status: 200}
  - allow: user:wes read file:0
  - {request: GET /files, as: "user:wes", sends: {target: "/files?id=0"}, status: 200}

  - {request: GET /rest, as: "user:ana", sends: {target: "/rest?project=in.%281%2C2%29"}, status: 200}
  - {request: "GET /rest?project=in.(1)", as: "user:ana", status: 400}
  - {request: GET /rest, as: "user:odd", status: 422}
  - {request: GET /rest, as: "user:eve", status: 200, sees: {none: true}}

  - {request: POST /search, as: "user:ana", body: {}, sends: {body: {where: {project_ids: ["1", "2"]}}}, status: 200}
  - {request: POST /search, as: "user:ana", body: {where: null, q: a}, sends: {body: {where: {project_ids: ["1", "2"]}, q: a}}, status: 200}
  - {request: POST /search, as: "user:ana", body: {where: {project_ids: []}}, sends: {body: {where: {project_ids: ["1", "2"]}}}, status: 200}
  - {request: POST /search, as: "user:ana", body: {where: {project_ids: [3, 2, "1"]}}, sends: {body: {where: {project_ids: [2, "1"]}}}, status: 200}
  - {request: POST /search, as: "user:eve", body: {}, status: 200, sees: {data: {hits: []}}}
  - {request: POST /search, as: "user:ana", body: {where: {project_ids: "3"}}, status: 400}
  - {request: POST /search, as: "user:ana", body: {where: {project_ids: [[3]]}}, status: 400}
  - {request: POST /search, as: "user:ana", body: {where: {project_ids: [1], projectIds: [3]}}, status: 400}
  - {request: POST /search, as: "user:ana", body: {where: {}, Where: {}}, status: 400}
  - {request: POST /search, as: "user:ana", body: {where: [{}]}, status: 400}
  - {request: POST /search, as: "user:ana", body: [], status: 400}
  - {request: POST /search, as: "user:ana", body: "{}", status: 400}
  - {request: POST /search, as: "user:ana", body: {}, headers: {content-type: application/x+json}, status: 400}
  - {request: POST /search, as: "user:ana", headers: {content-type: application/json}, status: 400}

  - {request: POST /sql, as: "user:ana", body: {filter: ""}, sends: {body: {filter: "project IN ('1','2')"}}, status: 200}
  - {request: POST /sql, as: "user:ana", body: {filter: 'a = "{ids}"'}, sends: {body: {filter: "project IN ('1','2') AND a = \"{ids}\""}}, status: 200}
  - {request: POST /sql, as: "user:ana", body: {filter: [a]}, status: 400}
