# A scenario needs no database: what the tables would hold is given here.
name: Admins manage a project, viewers read, and authors keep their own
config: ../sidecar.yaml
given:
  - user:ana admin project:apollo
  - user:ben viewer project:apollo
  - doc:1 in project:apollo
  - user:cho owns doc:1
steps:
  - allow: user:ana manage project:apollo
  - allow: user:ana delete doc:1
  - allow: user:ben read doc:1
  - deny: user:ben delete doc:1
  - deny: user:ben write project:apollo
  - allow: user:cho delete doc:1
  - deny: user:dee read doc:1
